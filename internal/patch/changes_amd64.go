package patch

import (
	"cmp"
	"slices"

	"tandem/internal/image"
)

const systemCall32, systemCallSize = "\xcd\x80", 2

// head is what a window's first bytes become.
type head uint8

const (
	longJump head = iota
	shortJump
	breakpoint
)

// window is the instructions of one trampoline.
type window struct {
	insts  []inst // those that can run
	code   []byte // their bytes
	head   head
	slot   image.Vaddr // where a shortJump goes
	offset uint64      // of the trampoline
}

func (w *window) start() image.Vaddr { return w.insts[0].Addr }

func (w *window) end() image.Vaddr { return w.insts[len(w.insts)-1].End() }

// change is an Edit whose long jumps still lack their distances.
type change struct {
	addr     image.Vaddr
	old, new []byte
	links    []link
}

// link is a long jump to the trampoline of the window with that index.
type link struct {
	addr   image.Vaddr
	window int
}

// store is the memory of a plan's small parts, and room for those of the region at hand.
type store struct {
	relocated []image.Vaddr // the sorted places in the file's code that the loader changes

	bytes   arena[byte]
	kept    arena[inst]
	spans   []span
	changes []change
	links   []link
}

// addTo appends the region's windows, and the changes that lead to them, to a plan.
func (r *region) addTo(p *Plan) {
	changes, links, slots := r.changes[:0], r.links[:0], r.slots
	for _, s := range r.windows() {
		w := r.newWindow(s)
		c := r.newChange(w.start(), r.size(s))
		switch {
		case len(slots) > 0 && slots[0].from == w.start():
			w.head, w.slot, slots = shortJump, slots[0].addr, slots[1:]
			copy(c.new, []byte{opJumpShort, byte(w.slot - w.start() - shortJumpSize)})
			links, p.slots[w.slot] = append(links, link{w.slot, len(p.windows)}), len(p.windows)
			changes = append(changes, r.newChange(w.slot, longJumpSize))
		case r.isCramped(s):
			// The other bytes stay, for a branch into the middle of the instruction.
			w.head, c = breakpoint, r.newChange(w.start(), 1)
		default:
			links = append(links, link{w.start(), len(p.windows)})
		}
		if w.insts[len(w.insts)-1].callsStub() {
			// The call is made from here, by the instruction that the stub would have run.
			copy(c.new[len(c.new)-systemCallSize:], systemCall32)
		}
		changes = append(changes, c)
		if s.first > 0 {
			if before := &r.insts[s.first-1]; before.skipsLock && !before.moved && !before.pinned {
				changes = append(changes, r.fallThrough(before))
			}
		}
		p.windows = append(p.windows, w)
	}
	p.changes = append(p.changes, attach(merge(changes), links)...)
	r.changes, r.links = changes, links
}

func (r *region) newWindow(s span) window {
	for r.insts[s.last].dead {
		s.last--
	}
	w := window{insts: r.kept.clone(r.insts[s.first : s.last+1])}
	w.code = r.copyOf(w.start(), w.end())
	return w
}

// newChange fills bytes with breakpoints, so that an entry which was missed stops the program.
func (r *region) newChange(at, size image.Vaddr) change {
	c := change{addr: at, old: r.copyOf(at, at+size), new: r.bytes.take(int(size))}
	for i := range c.new {
		c.new[i] = opBreakpoint
	}
	return c
}

// fallThrough sets to zero the distance of a branch over a LOCK prefix that has moved.
func (r *region) fallThrough(branch *inst) change {
	c := r.newChange(branch.Addr+image.Vaddr(branch.ImmAt.Offset), 1)
	c.new[0] = 0
	return c
}

// merge sorts changes, and folds each slot that starts inside a window into that window's change.
func merge(changes []change) []change {
	slices.SortFunc(changes, func(a, b change) int { return cmp.Compare(a.addr, b.addr) })
	merged := changes[:0]
	for _, c := range changes {
		if n := len(merged); n > 0 && c.addr < merged[n-1].addr+image.Vaddr(len(merged[n-1].old)) {
			last := &merged[n-1]
			shared := min(len(c.old), len(last.old)-int(c.addr-last.addr))
			last.old, last.new = append(last.old, c.old[shared:]...), append(last.new, c.new[shared:]...)
		} else {
			merged = append(merged, c)
		}
	}
	return merged
}

// attach gives each link to the change that holds it.
func attach(changes []change, links []link) []change {
	for _, l := range links {
		i, exact := slices.BinarySearchFunc(changes, l.addr, func(c change, at image.Vaddr) int { return cmp.Compare(c.addr, at) })
		if !exact {
			i--
		}
		changes[i].links = append(changes[i].links, l)
	}
	return changes
}
