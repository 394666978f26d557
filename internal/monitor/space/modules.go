package space

import (
	"cmp"
	"slices"

	"tandem/internal/agent"
	"tandem/internal/image"
	"tandem/internal/layout"
	"tandem/internal/mem"
	"tandem/internal/monitor/binaries"
	"tandem/internal/monitor/replica"
	"tandem/internal/patch"
	"tandem/internal/sites"
	"tandem/internal/tracee"
)

// Module is a file whose code is mapped in a space.
type Module struct {
	*binaries.File
	bias   mem.Addr
	text   mem.Range
	builds []*Module // by replica, if each has its own build in this one's place

	// These are set once it is patched.
	plan        *patch.Plan
	trampolines []mem.Addr // by replica
	firstSite   patch.SiteID
}

func newModule(b *binaries.File, bias mem.Addr) *Module {
	return &Module{File: b, bias: bias, text: b.SpanOf(image.Segment.Executable).Shifted(bias)}
}

// in returns the module that a replica has in this one's place.
func (mod *Module) in(replica int) *Module {
	if mod.builds == nil {
		return mod
	}
	return mod.builds[replica]
}

// FirstSite is the id of the first of a patched module's sites.
func (mod *Module) FirstSite() patch.SiteID { return mod.firstSite }

func (mod *Module) isPatched() bool { return mod.trampolines != nil }

func (mod *Module) trampolineRange(replica int) mem.Range {
	return mem.Span(mod.trampolines[replica], mem.PageUp(mod.plan.Size()))
}

// ImageRequest asks for a place for an ELF file.
func (sp *Space) ImageRequest(b *binaries.File, size uint64) layout.Request {
	request := layout.Request{Zone: layout.Image, Size: size, Shift: sp.Files.Shifts(&sp.Settings, b)}
	for _, segment := range b.Image.Segments() {
		if segment.Align&(segment.Align-1) == 0 {
			request.Align = max(request.Align, segment.Align)
		}
	}
	return request
}

// Loader is the module that loads libraries: the interpreter, or else the program.
func (sp *Space) Loader() *Module {
	if len(sp.modules) > 1 && sp.modules[0].Image.HasInterp() {
		return sp.modules[1]
	}
	return sp.modules[0]
}

// AddModule takes note of code that every replica has just mapped, and that none has run.
func (sp *Space) AddModule(threads replica.Group, b *binaries.File, bias mem.Addr) error {
	if sp.patching >= planningAhead {
		sp.Files.PlanAhead(b)
	}
	if err := sp.Files.Tune(threads.Set().Task, b); err != nil {
		return err
	}
	mod := newModule(b, bias)
	sp.modules = append(sp.modules, mod)
	sp.foreseeThreads(b)
	if err := sp.trapInputs(threads, mod); err != nil || !sp.IsPatched() {
		return err
	}
	return sp.Patch(threads, mod)
}

// trapInputs plants a breakpoint on each instruction that would read the processor's identity,
// randomness or counter. The kernel can trap only the last, and under some hypervisors not even that.
// Seeds, and the returns of implicit-input functions, get one too. Salts are replaced.
func (sp *Space) trapInputs(threads replica.Group, mod *Module) error {
	const breakpoint = 0xcc
	if err := sp.applyProfiles(mod); err != nil || len(mod.Tuning().Inputs)+len(mod.Tuning().Salts) == 0 {
		return err
	}
	var edits []patch.Edit
	for at := range mod.Tuning().Inputs {
		edits = append(edits, patch.Edit{Addr: mem.Addr(at), New: []byte{breakpoint}})
	}
	for _, salt := range mod.Tuning().Salts {
		edits = append(edits, patch.Edit{Addr: mem.Addr(salt.Addr), New: sites.SaltCode(salt.Addr)})
	}
	slices.SortFunc(edits, func(a, b patch.Edit) int { return cmp.Compare(a.Addr, b.Addr) })
	return threads.Each(func(t replica.Stopped) error {
		if mod.in(t.Index()) != mod {
			return nil
		}
		return t.WithCode(func(code tracee.Code) error { return sp.applyEdits(code, mod, edits, 0, sp.bias(mod, t.Index())) })
	})
}

func (sp *Space) applyProfiles(mod *Module) error {
	if err := sp.Files.TuneNow(mod.File); err != nil {
		return err
	}
	// While there are threads, it is too late for serial. Patched code is no obstacle if it has that agent's hooks.
	mayTakeTurns := sp.members == 1 && (!sp.IsPatched() || sp.Settings.Agent == agent.SecureWoC)
	if err := sp.Settings.Admit(sp.Program, mod.File, mayTakeTurns, sp.Record); err != nil {
		return err
	}
	sp.announceAgent()
	return nil
}

// dropModules forgets the modules whose code was in a range, and unmaps their trampolines.
func (sp *Space) dropModules(threads replica.Group, r mem.Range) error {
	for {
		i := slices.IndexFunc(sp.modules, func(mod *Module) bool { return r.Covers(mod.text) })
		if i < 0 {
			return nil
		}
		mod := sp.modules[i]
		sp.modules = slices.Delete(sp.modules, i, i+1)
		if mod.isPatched() {
			if err := threads.Do(func(t *replica.Thread) replica.Request { return replica.Unmap(mod.trampolineRange(t.Index())) }); err != nil {
				return err
			}
			sp.Layout.ReleaseTrampolines(mod.trampolineRange(0))
		}
	}
}

// HasCodeIn reports whether some module has.
func (sp *Space) HasCodeIn(r mem.Range) bool {
	return slices.ContainsFunc(sp.modules, func(mod *Module) bool { return mod.text.Overlaps(r) })
}

// OutsideCode returns the parts of a range that hold no module's code.
func (sp *Space) OutsideCode(r mem.Range) []mem.Range {
	parts := []mem.Range{r}
	for _, mod := range sp.modules {
		var kept []mem.Range
		for _, part := range parts {
			kept = append(kept, part.Without(mod.text)...)
		}
		parts = kept
	}
	return parts
}
