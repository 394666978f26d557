// Package patch turns sites into trampolines, and the edits that lead to them.
//
// A window is a run of instructions that holds a site, and that control enters only at its
// start. The window's first bytes become a jump to a trampoline, which runs copies of its
// instructions, calls the agent around each site, and jumps back. A window too short for that
// jump gets a two-byte jump to a slot nearby, which holds the long one. Where there is no slot
// either, the window starts with a breakpoint, and the monitor moves the thread.
//
// The agent is 64-bit code, so an i386 trampoline makes a far jump to the few instructions that lead
// there, and the agent makes one back.
//
// Trampolines use no stack and change no flag, so the red zone and every register survive.
// The package touches no process: it only computes bytes.
package patch

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"sort"

	"tandem/internal/image"
	"tandem/internal/mem"
	"tandem/internal/sites"
	"tandem/internal/x86"
)

// SiteID names a site among all those of a process.
type SiteID uint32

// Hooks holds the offsets, from the base of a thread's spare segment, of the slots through which trampolines reach
// the agent. A trampoline jumps to a hook with the address to return to in RCX. The hook must
// preserve the flags and the stack, and restore RCX from SaveRCX.
type Hooks struct {
	// SaveRAX and SaveRCX hold the program's registers, and Site a 32-bit SiteID.
	SaveRAX, SaveRCX, Site int32
	// Enter runs before a sync op, with the word's address in RAX, and restores RAX too.
	Enter int32
	// Leave runs after a sync op.
	Leave int32
	// Timestamp runs in place of RDTSC, and sets RAX and RDX.
	Timestamp int32
	// Result runs before an implicit-input function returns, and may set RAX.
	Result int32
	// Hash runs in place of the last step of a pointer hash, and may change the 32 bits in Value.
	Hash, Value int32
	// Call runs before the instruction that makes a system call, whose address is in RCX. It returns there, or past it.
	Call int32
}

// Placement says where a module and its trampolines are in one replica.
type Placement struct {
	// Bias is added to the file's addresses. Trampolines must be within 2 GiB of all of them.
	Bias, Trampolines mem.Addr
	// FirstSite is the ID of the first of the plan's Sites; the others follow in order.
	FirstSite SiteID
}

// Edit is a change to a module's code. Old and New have the same length. Old belongs to the Plan.
type Edit struct {
	Addr     mem.Addr
	Old, New []byte
}

// Code is what to write into one replica.
type Code struct {
	Trampolines []byte
	// Edits are sorted and disjoint. No thread may run until all are made.
	Edits []Edit
}

// Phase says how far a thread in a trampoline has got.
type Phase uint8

const (
	// Boundary means that the program's registers are whole, and that the original instruction is next.
	Boundary Phase = iota
	// Op means that the agent has been entered, and that the site's own instruction is next.
	Op
	// Glue is anywhere else.
	Glue
)

// Spot is the meaning of a place in the trampolines.
type Spot struct {
	Original image.Vaddr
	Phase    Phase
}

// mark ties an offset in a trampoline to a Spot.
type mark struct {
	offset uint64
	Spot
}

// Plan is how to patch one file, wherever it is loaded. It never changes, and keeps no reference
// to the file.
type Plan struct {
	mode    x86.Mode
	sites   []sites.Site
	windows []window // sorted
	changes []change // sorted
	size    uint64
	slots   map[image.Vaddr]int // the window that each serves
}

// ErrRelocated is a site whose bytes in memory are not those of its file.
var ErrRelocated = errors.New("the loader changes the sync op")

// NewPlan chooses a window for every site in the list.
func NewPlan(f *image.File, list *sites.List) (*Plan, error) {
	if !slices.IsSorted(list.Entries) {
		return nil, errors.New("the list of entries is not sorted")
	}
	relocated := f.TextRelocations()
	slices.Sort(relocated)
	count := len(list.Sites) // Few windows hold two sites, and few are there for a slot alone.
	p := &Plan{mode: f.Mode(), sites: slices.Clone(list.Sites), windows: make([]window, 0, count), changes: make([]change, 0, count), slots: map[image.Vaddr]int{}}
	r := region{store: &store{relocated: relocated}}
	for next := 0; next < len(p.sites); {
		var err error
		if next, err = r.choose(f, list, next); err != nil {
			return nil, cmp.Or(f.Err(), err)
		}
		r.addTo(p)
	}
	if err := cmp.Or(f.Err(), p.checkDisjoint()); err != nil {
		return nil, err
	}
	p.measure()
	return p, nil
}

// checkDisjoint guards against sites that are out of order, and functions that overlap.
func (p *Plan) checkDisjoint() error {
	var end image.Vaddr
	for _, c := range p.changes {
		if c.addr < end {
			return fmt.Errorf("two patches overlap at %v", c.addr)
		}
		end = c.addr + image.Vaddr(len(c.old))
	}
	return nil
}

// measure assembles the trampolines once to learn their layout, which no placement changes.
func (p *Plan) measure() {
	a := assembler{mode: p.mode}
	for i := range p.windows {
		w := &p.windows[i]
		w.offset, a.code = p.size, a.code[:0]
		a.window(w)
		p.size += uint64(len(a.code))
	}
}

// marks lists the meaningful places in a window's trampoline, by their offset in it.
func (w *window) marks() []mark {
	a := assembler{mode: w.insts[0].Mode, marking: true}
	a.window(w)
	return a.marks
}

// Size is the length of the trampolines in bytes.
func (p *Plan) Size() uint64 { return p.size }

// IsPositionIndependent reports whether Emit gives the same code wherever the trampolines are equally far from the module.
func (p *Plan) IsPositionIndependent() bool { return p.mode == x86.Bits64 }

// Sites returns the patched sites in the order of their IDs.
func (p *Plan) Sites() []sites.Site { return p.sites }

// Emit makes the code for one replica.
func (p *Plan) Emit(at Placement, h Hooks) (Code, error) {
	a := assembler{mode: p.mode, at: at, hooks: h, code: make([]byte, 0, p.size)}
	for i := range p.windows {
		a.window(&p.windows[i])
	}
	edits := make([]Edit, len(p.changes))
	var texts arena[byte]
	for i, c := range p.changes {
		edits[i] = a.edit(c, texts.clone(c.new), p.windows)
	}
	if a.err != nil {
		return Code{}, a.err
	}
	return Code{a.code, edits}, nil
}

// Locate explains an offset into the trampolines. In the Op and Glue phases of a site, Original
// is that site.
func (p *Plan) Locate(offset uint64) (Spot, bool) {
	if offset >= p.size {
		return Spot{}, false
	}
	w := &p.windows[sort.Search(len(p.windows), func(i int) bool { return p.windows[i].offset > offset })-1]
	marks := w.marks()
	i, exact := slices.BinarySearchFunc(marks, offset-w.offset, func(m mark, offset uint64) int { return cmp.Compare(m.offset, offset) })
	if exact {
		return marks[i].Spot, true
	}
	return Spot{marks[i-1].Original, Glue}, true
}

// Relocated returns the Boundary at which a thread must resume, if it was about to run an
// original instruction that a window has replaced. It also knows each slot: a thread that stops
// there is between the two jumps, and no original instruction that can run has that address.
func (p *Plan) Relocated(at image.Vaddr) (offset uint64, ok bool) {
	if i, isSlot := p.slots[at]; isSlot {
		return p.windows[i].offset, true
	}
	i := sort.Search(len(p.windows), func(i int) bool { return p.windows[i].end() > at })
	if i == len(p.windows) || at < p.windows[i].start() {
		return 0, false
	}
	for _, m := range p.windows[i].marks() {
		if m.Spot == (Spot{at, Boundary}) {
			return p.windows[i].offset + m.offset, true
		}
	}
	return 0, false
}
