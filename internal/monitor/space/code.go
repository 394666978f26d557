package space

import (
	"tandem/internal/image"
	"tandem/internal/mem"
	"tandem/internal/monitor/replica"
	"tandem/internal/patch"
	"tandem/internal/x86"
)

// This file tells where in the code one replica's address is.

func (sp *Space) bias(mod *Module, replica int) mem.Addr {
	if mod.builds != nil {
		return mod.in(replica).bias
	}
	return mod.bias + sp.Counterpart(mod.text.Start, replica) - mod.text.Start
}

// Extent is all of a module, data included, in one replica.
func (sp *Space) Extent(mod *Module, replica int) mem.Range {
	return mod.Span().Shifted(sp.bias(mod, replica))
}

// Place is an instruction of a module.
type Place struct {
	*Module
	At image.Vaddr
}

// AfterCall returns the place that follows the site of a system call.
func (p Place) AfterCall() Place {
	const shortest = 2
	if p.Image.Mode() == x86.Bits64 {
		return Place{p.Module, p.At + shortest}
	}
	in, _ := p.Image.InstructionAt(p.At) // The patcher has decoded it.
	return Place{p.Module, in.End()}
}

// Address returns where a replica has it.
func (sp *Space) Address(p Place, replica int) mem.Addr {
	return sp.bias(p.Module, replica) + mem.Addr(p.At)
}

// PlaceOf finds the module that has code at one of a replica's addresses.
func (sp *Space) PlaceOf(at mem.Addr, replica int) (Place, bool) {
	// A thread that traps often does so in one module, so the search starts where the last ended.
	for range sp.modules {
		sp.lastFound %= len(sp.modules)
		mod := sp.modules[sp.lastFound].in(replica)
		if linked := at - sp.bias(mod, replica); mod.text.Contains(linked + mod.bias) {
			return Place{mod, image.Vaddr(linked)}, true
		}
		sp.lastFound++
	}
	return Place{}, false
}

// Export returns a replica's address of the first function of that name that has been loaded.
func (sp *Space) Export(name string, replica int) (mem.Addr, bool) {
	for _, mod := range sp.modules {
		if symbol, ok := mod.in(replica).Image.Export(name); ok && symbol.IsFunction {
			return sp.Address(Place{mod.in(replica), symbol.Addr}, replica), true
		}
	}
	return 0, false
}

// Site finds a site by the id that the agent knows it by.
func (sp *Space) Site(id uint32) (Place, bool) {
	for _, mod := range sp.modules {
		if index := patch.SiteID(id) - mod.firstSite; mod.isPatched() && int(index) < len(mod.plan.Sites()) {
			return Place{mod, mod.plan.Sites()[index].Addr}, true
		}
	}
	return Place{}, false
}

// Relocated implements replica.Space.
func (sp *Space) Relocated(own mem.Addr, replica int) (mem.Addr, bool) {
	p, ok := sp.PlaceOf(own, replica)
	if !ok || !p.isPatched() {
		return 0, false
	}
	offset, ok := p.plan.Relocated(p.At)
	return p.trampolines[replica].Add(offset), ok
}

// InTrampoline returns the original instruction that a trampoline is working for at an address, and how
// far it has come.
func (sp *Space) InTrampoline(at mem.Addr, replica int) (original mem.Addr, phase patch.Phase, ok bool) {
	for _, mod := range sp.modules {
		if mod.isPatched() && mem.Span(mod.trampolines[replica], mod.plan.Size()).Contains(at) {
			spot, ok := mod.plan.Locate(uint64(at - mod.trampolines[replica]))
			return sp.Address(Place{mod, spot.Original}, replica), spot.Phase, ok
		}
	}
	return 0, 0, false
}

// InAgent reports whether an address is in a thread's agent, or in the vDSO that it calls.
func (sp *Space) InAgent(t *replica.Thread, at mem.Addr) bool {
	return t.Gate().Contains(at) || t.IsLeader() && sp.VDSO.Contains(at)
}
