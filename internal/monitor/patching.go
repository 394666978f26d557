package monitor

import (
	"bytes"
	"fmt"
	"os"

	"tandem/internal/agent"
	"tandem/internal/agent/abi"
	"tandem/internal/image"
	"tandem/internal/mem"
	"tandem/internal/patch"
)

// patch leads each of a module's sites to the agent, in every replica. No thread may be running
// the module's code.
func (s *set) patch(mod *module) error {
	sp := s.space
	if mod.builds != nil {
		return nil
	}
	if err := s.awaitPlan(mod); err != nil {
		return err
	}
	count := len(mod.plan.Sites())
	if count == 0 {
		return nil
	}
	if mod.firstSite = sp.freeSiteIDs(abi.FirstSite, count); int(mod.firstSite)+count > abi.SiteLimit {
		return s.refuse("cannot patch "+mod.name, fmt.Sprintf("a process can have at most %d sites", abi.SiteLimit))
	}
	places, ok := sp.layout.Trampolines(mod.text, mem.PageUp(mod.plan.Size()))
	if !ok {
		return s.refuse("cannot patch "+mod.name, "it is mapped where there is no room for trampolines")
	}
	mod.trampolines = places
	sp.tellPatched(mod)
	if err := doAll(s.threads, func(t *thread) request { return anonymous(mod.trampolineRange(t), readExec, 0) }); err != nil {
		return err
	}
	return each(s.threads, func(t *thread) error {
		place := patch.Placement{Bias: mod.biasIn(t), Trampolines: places[t.replica], FirstSite: mod.firstSite}
		emitted, err := mod.plan.Emit(place, agent.Slots)
		if err != nil {
			return s.refuse("cannot patch "+mod.name, err.Error())
		}
		return t.withCode(func(code *os.File) error {
			if _, err := code.WriteAt(emitted.Trampolines, int64(place.Trampolines)); err != nil {
				return err
			}
			return s.applyEdits(code, mod, place.Bias, emitted.Edits)
		})
	})
}

// applyEdits rewrites a run of neighbouring pages at a time.
func (s *set) applyEdits(code *os.File, mod *module, bias mem.Addr, edits []patch.Edit) error {
	end := func(edit patch.Edit) mem.Addr { return edit.Addr.Add(uint64(len(edit.New))) }
	for len(edits) > 0 {
		n := 1
		for n < len(edits) && mem.PageDown(edits[n].Addr) <= mem.PageUp(end(edits[n-1])) {
			n++
		}
		start := edits[0].Addr
		text := make([]byte, end(edits[n-1])-start)
		if _, err := code.ReadAt(text, int64(start)); err != nil {
			return err
		}
		for _, edit := range edits[:n] {
			// A window takes over from the breakpoint on a read of the counter.
			for i, original := range edit.Old {
				if _, planted := mod.inputs[image.Vaddr(edit.Addr-bias)+image.Vaddr(i)]; planted {
					text[edit.Addr-start+mem.Addr(i)] = original
				}
			}
			if !bytes.HasPrefix(text[edit.Addr-start:], edit.Old) {
				return s.refuse("cannot patch "+mod.name, "its code in memory differs from its file")
			}
			copy(text[edit.Addr-start:], edit.New)
		}
		if _, err := code.WriteAt(text, int64(start)); err != nil {
			return err
		}
		edits = edits[n:]
	}
	return nil
}
