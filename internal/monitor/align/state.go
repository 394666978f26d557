package align

import (
	"bytes"
	"cmp"
	"slices"

	"tandem/internal/layout"
	"tandem/internal/mem"
	"tandem/internal/x86"
)

const (
	// maxPages bounds a snapshot. Small mappings come first.
	maxPages = 16 << 10
	// A state has the first wordsOfPage words that have changed in each page, and all those near the top of the stack.
	wordsOfPage       = 8
	redZone, stackTop = 128, 512
	// deadStack is how far below the stack pointer nothing counts.
	deadStack = 64 << 10
	// canaryWord is where the ABI keeps the stack's canary, from the thread pointer.
	canaryWord = 5
	// floatSize is that of the slot of an x87 register.
	floatSize = 16
)

// snapshot is a copy of the pages that a replica can have written to, the registers' slots among them.
type snapshot []extent

type extent struct {
	start mem.Addr
	bytes []byte
}

// snapshot takes one of a thread that has trapped.
func (r *runner) snapshot() (taken snapshot, err error) {
	all, err := r.ID().Written(maxPages)
	regs := r.Regs()
	slots, top := mem.Addr(r.place.Slots()), mem.PageDown(regs.SP())
	for _, pages := range all {
		if hidden := r.space().Layout.IsHidden(pages) || pages.Overlaps(r.Gate()); !hidden && !pages.Contains(slots) {
			taken = append(taken, r.copyOf(pages))
		}
	}
	// What changes fastest is likeliest to be near the stack pointer.
	slices.SortStableFunc(taken, func(a, b extent) int { return cmp.Compare(a.distance(top), b.distance(top)) })
	return slices.Insert(taken, 0, r.copyOf(mem.Span(slots, mem.PageSize))), err
}

func (r *runner) copyOf(pages mem.Range) extent {
	copied := make([]byte, pages.Size())
	return extent{pages.Start, copied[:r.Read(pages.Start, copied)]}
}

func (e extent) distance(to mem.Addr) mem.Addr { return max(e.start, to) - min(e.start, to) }

// word is some of the state of a thread, at its replica's address.
type word struct {
	at    mem.Addr
	value uint64
	moved int64 // since the snapshot
}

// state returns what tells this moment of a thread that has trapped from others: the words that have
// changed since a snapshot. If thorough, it adds the numbers and addresses in registers and on top of the
// stack, where a slow outer loop would count. Those may be stale, and so differ between replicas.
func (r *runner) state(before snapshot, thorough bool) (words []word) {
	regs, slots := r.Regs(), r.place.Slots()
	top := mem.Range{Start: regs.SP() - redZone, End: regs.SP() + stackTop}
	dead := mem.Range{Start: regs.SP() - deadStack, End: top.Start}
	abi := r.ABI()
	canary, _ := r.word(mem.Addr(*regs.ThreadPointer()).Add(canaryWord * abi.WordSize))
	var steady []word
	for _, old := range before {
		now := r.copyOf(mem.Span(old.start, uint64(len(old.bytes))))
		for offset := 0; offset+mem.PageSize <= len(now.bytes); offset += mem.PageSize {
			page := mem.Span(now.start.Add(uint64(offset)), mem.PageSize)
			was, is := old.bytes[offset:][:mem.PageSize], now.bytes[offset:][:mem.PageSize]
			near := page.Overlaps(top) || page.Start == mem.Addr(slots)
			if !near && bytes.Equal(was, is) {
				continue
			}
			for i, count := 0, 0; i < mem.PageSize && (near || count < wordsOfPage); i += int(abi.WordSize) {
				w := word{at: page.Start.Add(uint64(i)), value: abi.Word(is[i:], 0)}
				w.moved = int64(w.value - abi.Word(was[i:], 0))
				live := slots.General().Contains(w.at) || top.Contains(w.at) && w.at >= regs.SP()
				// The exponent of an x87 register is a word of its own, which seldom moves.
				register := i &^ (floatSize - 1)
				partOfMoved := slots.Float().Contains(w.at) && !bytes.Equal(was[register:][:floatSize], is[register:][:floatSize])
				switch {
				case dead.Contains(w.at) || slots.IsScratch(w.at) || w.value != 0 && w.value == canary || w.isEndOfFreeList():
				case w.moved != 0:
					words, count = append(words, w), count+1
				case w.at == slots.Of(x86.RSP) || partOfMoved || thorough && live && r.isSmall(w):
					steady = append(steady, w)
				}
			}
		}
	}
	return append(words, steady...)
}

func (r *runner) word(at mem.Addr) (uint64, bool) {
	value, ok := r.ABI().LoadPointer(r, at)
	return uint64(value), ok
}

// isSmall reports whether a word is below every address that differs between replicas.
func (r *runner) isSmall(w word) bool {
	return w.value < layout.NarrowStep || !r.space().Layout.IsNarrow() && w.value>>32 == 0
}

// isEndOfFreeList recognises a null pointer that glibc's malloc has masked with its own address.
func (w word) isEndOfFreeList() bool { return w.value == uint64(w.at)/mem.PageSize }
