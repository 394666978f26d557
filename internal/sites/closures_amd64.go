package sites

import (
	"slices"

	"tandem/internal/image"
)

// orderFlagsSetByClosures covers a global flag that spares a call to Rust's Once, as crossbeam's does. No
// instruction stores to it by name: the function that runs the Once puts its address in a closure.
func (m *module) orderFlagsSetByClosures() {
	const mostMentions = 64
	for refs := range m.globals {
		isFlag := !slices.ContainsFunc(refs, func(r reference) bool { return r.use != takesAddress && (r.use != loads || r.size != 1) })
		if !isFlag || len(refs) > mostMentions {
			continue
		}
		for _, taken := range refs {
			test := slices.IndexFunc(refs, func(r reference) bool {
				return r.use == loads && (r.from == taken.from || slices.Contains(r.from.callees, taken.from))
			})
			if taken.use == takesAddress && test >= 0 && taken.from.any(hasEffect) && m.orderSetsInClosuresOf(taken.from) {
				m.share(refs[test].from, word{globalPointer(taken.to), 1})
			}
		}
	}
}

// orderSetsInClosuresOf orders the stores that set a whole flag through a pointer, and reports whether there are any.
func (m *module) orderSetsInClosuresOf(fn *function) (found bool) {
	if !m.work.Spend(int(fn.Size())) {
		return false
	}
	var closures []*function
	for in := range m.file.Resolved(fn.Function) {
		if table, ok := in.Reference(); ok && !m.links.isVariable(table) {
			closures = append(closures, m.methodsOfClosure(table)...)
		}
	}
	for _, closure := range distinct(closures) {
		if !slices.Contains(closure.setFields, field{0, 1}) {
			continue
		}
		for a := range m.bodyOf(closure).all {
			if a.sets && a.size == 1 && a.displacement == 0 && !a.local {
				m.order(a)
				found = true
			}
		}
	}
	return found
}

// methodsOfClosure reads a table of a dyn FnMut: its destructor, size and alignment, and then two ways to call it.
func (m *module) methodsOfClosure(table image.Vaddr) (methods []*function) {
	const alignment, firstMethod, slots = 2, 3, 5
	slot := int(m.word)
	if m.links.wordAt(table+image.Vaddr(alignment*slot)) != int64(slot) {
		return nil
	}
	for i := firstMethod; i < slots; i++ {
		if fn := m.functionStartingAt(m.links.pointerAt(table + image.Vaddr(i*slot))); fn != nil {
			methods = append(methods, fn)
		}
	}
	return methods
}
