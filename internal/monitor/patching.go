package monitor

import (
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
	return s.writePatches(mod)
}

func (s *set) writePatches(mod *module) error {
	var emitted patch.Code
	var emittedFor patch.Placement
	return each(s.threads, func(t *thread) (err error) {
		place := patch.Placement{Bias: mod.biasIn(t), Trampolines: mod.trampolines[t.replica], FirstSite: mod.firstSite}
		// The code is the same wherever the trampolines are equally far from the module.
		if t.replica == 0 || place.Trampolines-place.Bias != emittedFor.Trampolines-emittedFor.Bias {
			if emitted, err = mod.plan.Emit(place, agent.HookOffsets); err != nil {
				return s.refuse("cannot patch "+mod.name, err.Error())
			}
			emittedFor = place
		}
		return t.withCode(func(code *os.File) error {
			if _, err := code.WriteAt(emitted.Trampolines, int64(place.Trampolines)); err != nil {
				return err
			}
			return s.applyEdits(code, mod, emitted.Edits, emittedFor.Bias, place.Bias)
		})
	})
}

// maxEditRun keeps the buffer for a run of edits small.
const maxEditRun = 32 << 10

// applyEdits rewrites a run of neighbouring pages at a time. The edits are for a module at
// bias, and this replica has it at ownBias.
func (s *set) applyEdits(code *os.File, mod *module, edits []patch.Edit, bias, ownBias mem.Addr) error {
	var text []byte
	end := func(edit patch.Edit) mem.Addr { return edit.Addr.Add(uint64(len(edit.New))) }
	for len(edits) > 0 {
		n := 1
		for n < len(edits) && mem.PageDown(edits[n].Addr) <= mem.PageDown(end(edits[n-1])).Add(mem.PageSize) && end(edits[n])-edits[0].Addr <= maxEditRun {
			n++
		}
		start := edits[0].Addr
		text = append(text[:0], make([]byte, end(edits[n-1])-start)...)
		if _, err := code.ReadAt(text, int64(start-bias+ownBias)); err != nil {
			return err
		}
		for _, edit := range edits[:n] {
			found := text[edit.Addr-start:]
			// A window takes over from the breakpoint on a read of the counter.
			for i, original := range edit.Old {
				if found[i] == original {
					continue
				}
				if _, planted := mod.tuning.inputs[image.Vaddr(edit.Addr-bias)+image.Vaddr(i)]; !planted {
					return s.refuse("cannot patch "+mod.name, "its code in memory differs from its file")
				}
			}
			copy(found, edit.New)
		}
		if _, err := code.WriteAt(text, int64(start-bias+ownBias)); err != nil {
			return err
		}
		edits = edits[n:]
	}
	return nil
}
