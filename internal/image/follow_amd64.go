package image

import (
	"cmp"
	"debug/elf"
	"slices"

	"tandem/internal/x86"
)

// run is a series of instructions of which only the last does not fall through.
type run struct {
	Function
	jumps    []Vaddr
	calls    []Vaddr
	switches bool // it ends in an indirect jump that may stay in the function
}

// follower finds the code that no table describes. It reads a gap between known functions only
// once control is seen to go there, since the other gaps may hold data.
type follower struct {
	f       *File
	gaps    []Function
	opened  []bool  // by gap: control goes there
	covered addrSet // each byte of each run
	called  addrSet
	pending []Vaddr
	guesses []Vaddr // the starts of opened gaps
	runs    []run
	work    *Budget
}

// followCalls returns the functions that lie between the known ones.
func (f *File) followCalls(known []Function) []Function {
	w := follower{f: f, gaps: f.gapsBetween(known), covered: f.newAddrSet(), called: f.newAddrSet(), work: f.newBudget()}
	w.opened = make([]bool, len(w.gaps))
	for _, root := range []Vaddr{f.entry, f.tagAddr(elf.DT_INIT), f.tagAddr(elf.DT_FINI)} {
		w.reach(root, true)
	}
	for _, s := range f.Symbols() {
		if s.IsFunction {
			w.reach(s.Addr, true)
		}
	}
	for _, fn := range known {
		if !f.mayBranchInto(w.gaps, fn) {
			continue
		}
		for in := range f.Instructions(fn) {
			if target, ok := in.Target(); ok && !fn.Contains(target) {
				w.reach(target, true)
			}
		}
	}
	for len(w.pending)+len(w.guesses) > 0 {
		queue := &w.pending
		if len(w.pending) == 0 {
			queue = &w.guesses
		}
		at := (*queue)[0]
		*queue = (*queue)[1:]
		w.sweep(at)
	}
	return w.functions()
}

func (w *follower) reach(at Vaddr, call bool) {
	i, ok := holding(w.gaps, at)
	if !ok {
		return
	}
	if call {
		w.called.add(at)
	}
	if !w.covered.has(at) {
		w.pending = append(w.pending, at)
	}
	if !w.opened[i] {
		w.opened[i] = true
		w.guesses = append(w.guesses, w.gaps[i].Start)
	}
}

// sweep takes runs for as long as they look like code. Going on past the first finds switch
// cases, and functions that are only called through pointers.
func (w *follower) sweep(at Vaddr) {
	i, _ := holding(w.gaps, at)
	for {
		r, ok := w.readRun(Function{at, w.gaps[i].End})
		if !ok {
			return
		}
		w.runs = append(w.runs, r)
		for ; at < r.End; at++ {
			w.covered.add(at)
		}
		for _, target := range r.calls {
			w.reach(target, true)
		}
		for _, target := range r.jumps {
			w.reach(target, false)
		}
	}
}

// readRun decodes one run at the start of room, after any padding.
func (w *follower) readRun(room Function) (run, bool) {
	r := run{Function: Function{room.Start, room.Start}}
	for in := range w.f.Instructions(room) {
		if w.covered.has(in.Addr) || w.called.has(in.Addr) && r.Size() > 0 {
			return r, r.Size() > 0
		}
		target, direct := in.Target()
		if !w.work.Spend(1) || implausible(in) || w.collides(in) || direct && !w.f.IsCode(target, target+1) && target != 0 {
			return r, false
		}
		r.End = in.End()
		switch flow := in.Flow(); {
		case in.Addr == r.Start && in.IsFiller() && !w.called.has(in.Addr):
			r.Start = r.End
			continue
		case flow == x86.Call:
			r.calls = append(r.calls, target)
		case direct && !w.f.SkipsLock(in):
			r.jumps = append(r.jumps, target)
		case flow == x86.IndirectJump:
			operand, stored := in.Mem()
			r.switches = !stored || operand.Index != x86.NoReg
		}
		if !in.Flow().FallsThrough() {
			return r, true
		}
	}
	return r, r.Size() > 0 && r.End == room.End
}

// collides reports whether in is at odds with where other code is known to start.
func (w *follower) collides(in *Instruction) bool {
	for at := in.Addr + 1; at < in.End(); at++ {
		if w.covered.has(at) || w.called.has(at) {
			return true
		}
	}
	return false
}

// functions joins each run to the one before, unless it is called or nothing before leads there.
func (w *follower) functions() []Function {
	slices.SortFunc(w.runs, func(a, b run) int { return cmp.Compare(a.Start, b.Start) })
	var all []Function
	var furthest Vaddr
	for _, r := range w.runs {
		if n := len(all); n > 0 && r.Start <= furthest && !w.called.has(r.Start) && w.onlyFiller(Function{all[n-1].End, r.Start}) {
			all[n-1].End = r.End
		} else {
			all, furthest = append(all, r.Function), 0
		}
		for _, target := range r.jumps {
			if !w.called.has(target) {
				furthest = max(furthest, target)
			}
		}
		if r.switches {
			furthest = nowhere
		}
	}
	return all
}

// onlyFiller reports whether between is padding in one gap.
func (w *follower) onlyFiller(between Function) bool {
	i, ok := holding(w.gaps, between.Start)
	return ok && between.End < w.gaps[i].End && w.f.isPadding(between)
}
