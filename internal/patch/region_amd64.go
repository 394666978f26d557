package patch

import (
	"cmp"
	"fmt"
	"slices"

	"tandem/internal/image"
	"tandem/internal/sites"
	"tandem/internal/x86"
)

// siteIndex is a place in a plan's sites.
type siteIndex int32

// noSite is the site index of an instruction that is only a neighbour.
const noSite = -1

// maxRegion bounds the memory that decoding one hostile function can take.
const maxRegion = 4 << 20

// inst is one instruction of a region.
type inst struct {
	image.Instruction
	site      siteIndex
	call      siteIndex // of the SYSCALL that follows
	joined    bool      // it may share a window with the instruction before it
	pinned    bool      // no jump may be written over it
	dead      bool      // padding that never runs
	skipsLock bool      // see image.File.SkipsLock
	moved     bool      // it is in a window
}

// callsStub reports whether it is a site whose last two bytes are to make the system call.
func (in *inst) callsStub() bool { return in.site != noSite && in.CallsKernelStub() }

// region is a function that holds sites, with the padding after it. No patch reaches outside
// one, because entries are known only there. It leaves out the instructions far from any site.
type region struct {
	start image.Vaddr
	code  []byte
	insts []inst
	slots []slot
	*store
}

// How far from a site the instructions that a patch may involve can start: those of a window with
// a long jump, and those of a slot. Each leaves room for one more, which is never moved.
const windowReach, slotReach = 24, 176

// choose fills r with the region of the site at index first and its windows, and returns the index of
// the first site beyond it. Most of a function is far from any site, and few sites need a slot.
func (r *region) choose(f *image.File, list *sites.List, first int) (next int, err error) {
	for _, reach := range [...]image.Vaddr{windowReach, slotReach} {
		if next, err = r.load(f, list, first, reach); err != nil {
			return 0, err
		}
		if r.chooseWindows(); !slices.ContainsFunc(r.windows(), r.isCramped) {
			break
		}
	}
	r.chooseSlots()
	return next, nil
}

// load reads the instructions within reach of the region's sites.
func (r *region) load(f *image.File, list *sites.List, first int, reach image.Vaddr) (int, error) {
	at := list.Sites[first].Addr
	fn, ok := f.FunctionAt(at)
	entries := list.Entries
	_, surveyed := slices.BinarySearch(entries, fn.Start)
	if ok = ok && surveyed && fn.Size() <= maxRegion; ok {
		span := f.Padded(fn)
		// An entry in what looks like padding starts another function.
		if i, _ := slices.BinarySearch(entries, fn.End); i < len(entries) {
			span.End = min(span.End, entries[i])
		}
		r.decode(f, span, fn.End, list.Sites[first:], reach)
	}
	if !ok || at >= r.end() {
		if !f.IsCode(at, at+1) {
			return 0, fmt.Errorf("the site at %v is not in the file's code", at)
		}
		// Nothing is known of the code around this site, so any byte of it may be an entry.
		r.decode(f, image.Function{Start: at, End: at + x86.MaxLen}, at+1, list.Sites[first:], reach)
		r.insts, entries = r.insts[:min(len(r.insts), 1)], []image.Vaddr{at, at + 1}
	}
	next := first
	for ; next == first || next < len(list.Sites) && list.Sites[next].Addr < r.end(); next++ {
		site := list.Sites[next]
		i, found := r.find(site.Addr)
		if !found || r.insts[i].site != noSite || !fits(site.Kind, &r.insts[i].Inst) {
			return 0, fmt.Errorf("there is no site of kind %v at %v", site.Kind, site.Addr)
		}
		if r.isRelocated(&r.insts[i].Instruction) {
			return 0, fmt.Errorf("%w at %v, as the file is not position-independent; use --agent serial", ErrRelocated, site.Addr)
		}
		if site.Kind != sites.Call || r.insts[i].CallsKernelStub() {
			r.insts[i].site = siteIndex(next)
		} else if i > 0 && r.insts[i-1].Flow() == x86.Next {
			r.insts[i-1].call = siteIndex(next)
		}
	}
	r.classify(entries)
	return next, nil
}

// decode reads the instructions in span that are within reach of one of the sorted sites. Those from
// padding on are kept only if nothing falls into them.
func (r *region) decode(f *image.File, span image.Function, padding image.Vaddr, near []sites.Site, reach image.Vaddr) {
	*r = region{start: span.Start, code: f.Bytes(span.Start, span.Size()), insts: r.insts[:0], store: r.store}
	var unreached bool
	for in := range f.Instructions(span) {
		for len(near) > 0 && near[0].Addr+reach < in.Addr {
			near = near[1:]
		}
		if len(near) == 0 || near[0].Addr >= span.End {
			break
		}
		if in.End()+reach < near[0].Addr {
			unreached = false
			continue
		}
		dead := unreached && in.IsFiller()
		if in.Addr >= padding && !dead {
			break
		}
		// What leads to an instruction after a gap is unknown.
		r.insts = append(r.insts, inst{Instruction: *in, site: noSite, call: noSite, pinned: in.Addr != r.end() || r.isRelocated(in), dead: dead, skipsLock: f.SkipsLock(in)})
		unreached = dead || in.Leaves()
	}
}

func (r *region) isRelocated(in *image.Instruction) bool {
	i, _ := slices.BinarySearch(r.relocated, in.Addr)
	return i < len(r.relocated) && r.relocated[i] < in.End()
}

// classify works out which instructions may move, and which may move together.
func (r *region) classify(entries []image.Vaddr) {
	skip, _ := slices.BinarySearch(entries, r.start)
	entries = entries[skip:]
	before := &inst{pinned: true}
	for i := range r.insts {
		in := &r.insts[i]
		var entered, split bool
		for ; len(entries) > 0 && entries[0] < in.End(); entries = entries[1:] {
			entered = true
			split = split || entries[0] > in.Addr
		}
		// A branch over this instruction's prefix is an entry, unless it can be changed.
		split = split || before.skipsLock && before.pinned
		unreached := before.dead || before.Leaves()
		in.dead = in.dead && unreached && !entered
		in.pinned = in.pinned || split || !in.dead && in.site == noSite && !movable(&in.Inst)
		if in.callsStub() && in.pinned {
			in.site = noSite // It can do without a window.
		}
		in.joined = !entered && !in.pinned && !before.pinned && !before.callsStub() && unreached == in.dead
		before = in
	}
}

// movable reports whether a copy of an instruction can do its job somewhere else.
func movable(in *x86.Inst) bool {
	switch in.Flow() {
	case x86.Call, x86.IndirectCall:
		// Unwinders look the return address up in the file's tables.
		return false
	case x86.Syscall, x86.Halt:
		// The kernel and the monitor report, and restart from, the original address.
		return false
	case x86.Loop:
		return false
	case x86.Jump, x86.Conditional:
		// Processors disagree on what an operand-size prefix does to a branch.
		return !in.OpSize
	}
	return in.Input() == x86.NoInput && !in.IsEndbr() && !eipRelative(in)
}

// fits reports whether an instruction can be a site of that kind.
func fits(kind sites.Kind, in *x86.Inst) bool {
	switch kind {
	case sites.Result:
		return in.Flow() == x86.Return
	case sites.Hash:
		return isFold(in) && in.Mode == x86.Bits64
	case sites.Spread:
		return in.DividesByRegister()
	case sites.Call:
		return in.Flow() == x86.Syscall || in.CallsKernelStub()
	case sites.Timestamp:
		return in.IsTimestamp()
	case sites.Atomic, sites.Fenced, sites.Plain:
		operand, ok := in.Mem()
		return ok && !operand.Inexact && in.Segment != x86.SpareSegment && in.Flow() == x86.Next && !in.IsNop() && !eipRelative(in)
	}
	return false
}

func isFold(in *x86.Inst) bool {
	_, _, ok := in.Fold()
	return ok
}

// eipRelative reports whether an operand is cut to 32 bits after the instruction's address is added.
func eipRelative(in *x86.Inst) bool {
	if !in.AddrSize {
		return false
	}
	operand, ok := in.Mem()
	return ok && operand.RIPRelative
}

func (r *region) end() image.Vaddr {
	if len(r.insts) == 0 {
		return r.start
	}
	return r.insts[len(r.insts)-1].End()
}

// find returns the index of the instruction that holds at, and whether it starts there.
func (r *region) find(at image.Vaddr) (int, bool) {
	i, exact := slices.BinarySearchFunc(r.insts, at, func(in inst, at image.Vaddr) int { return cmp.Compare(in.Addr, at) })
	if !exact {
		i--
	}
	return i, exact
}

func (r *region) copyOf(start, end image.Vaddr) []byte {
	return r.bytes.clone(r.code[start-r.start : end-r.start])
}
