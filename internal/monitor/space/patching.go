package space

import (
	"cmp"
	"errors"
	"fmt"
	"slices"

	"tandem/internal/agent"
	"tandem/internal/agent/abi"
	"tandem/internal/image"
	"tandem/internal/mem"
	"tandem/internal/monitor/binaries"
	"tandem/internal/monitor/replica"
	"tandem/internal/monitor/task"
	"tandem/internal/patch"
	"tandem/internal/tracee"
)

// patching is how far a space has come towards patched code.
type patching uint8

const (
	whenNeeded      patching = iota
	ifThreadsLikely          // planning starts once a file that makes threads is loaded
	planningAhead            // each file is planned as it is loaded
	patched                  // each is patched as it is loaded
)

// IsPatched reports whether the code leads to the agent.
func (sp *Space) IsPatched() bool { return sp.patching == patched }

func (sp *Space) foreseeThreads(b *binaries.File) {
	if sp.patching == ifThreadsLikely && b.Tuning().MakesThreads {
		sp.patching = planningAhead
		for _, mod := range sp.modules {
			sp.Files.PlanAhead(mod.File)
		}
	}
}

// ForeseeLibc starts to plan the C library that a loader will ask for, if it will be patched.
func (sp *Space) ForeseeLibc(loader *binaries.File) {
	if sp.patching == planningAhead {
		sp.Files.PlanLibcAhead(loader)
	}
}

// AllPlanned starts planning for every module, and reports whether all of it has finished.
func (sp *Space) AllPlanned() bool {
	all := true
	for _, mod := range sp.modules {
		all = sp.Files.Planned(mod.File) && all
	}
	return all
}

// SizeToScan returns that of the files which the cache lacks.
func (sp *Space) SizeToScan() (size int64) {
	for _, mod := range sp.modules {
		size += sp.Files.SizeToScan(mod.File)
	}
	return size
}

// AwaitScans waits for the modules that the cache may lack, unless that takes long and givesUp says so.
func (sp *Space) AwaitScans(t *task.Task, givesUp func() bool) error {
	return sp.Files.AwaitPlans(t, sp.unscanned(), givesUp)
}

// Unpatchable returns a module in which the loader has changed a sync op, or nil. It gives up as AwaitScans does.
func (sp *Space) Unpatchable(t *task.Task, givesUp func() bool) (*Module, error) {
	for _, mod := range sp.modules {
		if mod.Image.TextRelocations() == nil {
			continue
		}
		if err := sp.Files.AwaitPlans(t, []*binaries.File{mod.File}, givesUp); err != nil {
			return nil, err
		}
		if _, err := mod.Plan(); errors.Is(err, patch.ErrRelocated) {
			return mod, nil
		}
	}
	return nil, nil
}

func (sp *Space) unscanned() (files []*binaries.File) {
	for _, mod := range sp.modules {
		if mod.MayNeedScan() {
			files = append(files, mod.File)
		}
	}
	return files
}

// awaitPlan gives up if the set has only the death of its process ahead.
func (sp *Space) awaitPlan(set *replica.Set, mod *Module) (*patch.Plan, error) {
	if sp.Files.Planned(mod.File) {
		return sp.planOf(mod)
	}
	if err := sp.Files.AwaitPlans(set.Task, append(sp.unscanned(), mod.File), set.IsCondemned); err != nil {
		return nil, err
	}
	return sp.planOf(mod)
}

func (sp *Space) planOf(mod *Module) (*patch.Plan, error) {
	plan, err := mod.Plan()
	if err != nil {
		return nil, sp.Refuse("cannot patch "+mod.Name, err.Error())
	}
	return plan, nil
}

// PatchAll patches every module, and from then on each that is loaded. No other thread may be running.
func (sp *Space) PatchAll(threads replica.Group) error {
	if sp.IsPatched() {
		return nil
	}
	sp.patching = patched
	sp.AllPlanned()
	for _, mod := range sp.modules {
		if err := sp.Patch(threads, mod); err != nil {
			return err
		}
	}
	return nil
}

// EachPatched calls do for the modules that have sites.
func (sp *Space) EachPatched(do func(*Module)) {
	for _, mod := range sp.modules {
		if mod.isPatched() {
			do(mod)
		}
	}
}

// PatchIfLoaded is Patch for a module that may have been unmapped since it was chosen.
func (sp *Space) PatchIfLoaded(threads replica.Group, mod *Module) error {
	if !slices.Contains(sp.modules, mod) {
		return nil
	}
	return sp.Patch(threads, mod)
}

// Patch leads each of a module's sites to the agent, in every replica. No thread may be running
// the module's code.
func (sp *Space) Patch(threads replica.Group, mod *Module) error {
	if mod.builds != nil || mod.isPatched() {
		return nil
	}
	plan, err := sp.awaitPlan(threads.Set(), mod)
	if err != nil || len(plan.Sites()) == 0 {
		return err
	}
	count := len(plan.Sites())
	if mod.firstSite = sp.freeSiteIDs(count); int(mod.firstSite)+count > abi.SiteLimit {
		return sp.Refuse("cannot patch "+mod.Name, fmt.Sprintf("a process can have at most %d sites", abi.SiteLimit))
	}
	places, ok := sp.Layout.Trampolines(mod.text, mem.PageUp(plan.Size()))
	if !ok {
		return sp.Refuse("cannot patch "+mod.Name, "it is mapped where there is no room for trampolines")
	}
	mod.plan, mod.trampolines = plan, places
	sp.Watcher.Patched(mod)
	err = threads.Do(func(t *replica.Thread) replica.Request {
		return replica.MapFresh(mod.trampolineRange(t.Index()), replica.ReadExec, 0)
	})
	if err != nil {
		return err
	}
	return sp.writePatches(threads, mod)
}

// freeSiteIDs returns the first of count ids that no module is using.
func (sp *Space) freeSiteIDs(count int) patch.SiteID {
	first := patch.SiteID(abi.FirstSite)
	byID := func(a, b *Module) int { return cmp.Compare(a.firstSite, b.firstSite) }
	for _, mod := range slices.SortedFunc(slices.Values(sp.modules), byID) {
		if mod.isPatched() && int(mod.firstSite-first) < count {
			first = mod.firstSite + patch.SiteID(len(mod.plan.Sites()))
		}
	}
	return first
}

func (sp *Space) writePatches(threads replica.Group, mod *Module) error {
	var emitted patch.Code
	var emittedFor patch.Placement
	return threads.Each(func(t replica.Stopped) (err error) {
		place := patch.Placement{Bias: sp.bias(mod, t.Index()), Trampolines: mod.trampolines[t.Index()], FirstSite: mod.firstSite}
		if t.IsLeader() || !mod.plan.IsPositionIndependent() || place.Trampolines-place.Bias != emittedFor.Trampolines-emittedFor.Bias {
			if emitted, err = mod.plan.Emit(place, agent.HookOffsets); err != nil {
				return sp.Refuse("cannot patch "+mod.Name, err.Error())
			}
			emittedFor = place
		}
		return t.WithCode(func(code tracee.Code) error {
			if _, err := code.WriteAt(emitted.Trampolines, int64(place.Trampolines)); err != nil {
				return err
			}
			return sp.applyEdits(code, mod, emitted.Edits, emittedFor.Bias, place.Bias)
		})
	})
}

// maxEditRun keeps the buffer for a run of edits small.
const maxEditRun = 32 << 10

// applyEdits rewrites a run of neighbouring pages at a time. The edits are for a module at
// bias, and this replica has it at ownBias.
func (sp *Space) applyEdits(code tracee.Code, mod *Module, edits []patch.Edit, bias, ownBias mem.Addr) error {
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
				if _, planted := mod.Tuning().Inputs[image.Vaddr(edit.Addr-bias)+image.Vaddr(i)]; !planted {
					return sp.Refuse("cannot patch "+mod.Name, "its code in memory differs from its file")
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
