package align

import (
	"cmp"
	"slices"

	"tandem/internal/breakpoint"
	"tandem/internal/mem"
	"tandem/internal/x86"
)

// testsFor returns what another replica's thread, which has trapped, must pass to be in the same state.
func (r *runner) testsFor(other *runner, words []word) (tests []breakpoint.Test) {
	l, slots := r.space().Layout, mem.Span(mem.Addr(r.place.Slots()), mem.PageSize)
	for _, w := range words {
		test := breakpoint.Test{At: r.transfer(w.at, other), Values: []uint64{w.value}, Width: breakpoint.Whole}
		// A link of glibc's free lists is masked with its own place, which spoils the high bits.
		value, addressWidth := mem.Addr(w.value), breakpoint.Low16
		linkAt := w.at
		if slots.Contains(w.at) {
			test.At, addressWidth = mem.Addr(other.place.Slots())+w.at-slots.Start, breakpoint.Low32
			linkAt = value ^ value>>12 ^ value>>24 ^ value>>36 // It came from near where it leads.
			test.Values = append(test.Values, r.asMask(value, other)...)
		}
		readings := [2]reading{r.read(value, 0, other), r.read(value, linkAt, other)}
		if l.IsNarrow() {
			test.Values = append(test.Values, r.believed(readings, w, other, test.At)...)
		} else if readings[0].value != w.value {
			test.Values, test.Width = []uint64{readings[0].value, readings[1].value}, addressWidth
		}
		tests = append(tests, test)
	}
	return tests
}

func (r *runner) transfer(a mem.Addr, to *runner) mem.Addr {
	return r.space().Layout.Transfer(a, r.Index(), to.Index())
}

// reading is a word that is taken for an address.
type reading struct {
	address mem.Addr
	value   uint64 // of the word in another replica
}

// read takes a word for an address that is masked as a link at some place. Place 0 masks nothing.
func (r *runner) read(value, place mem.Addr, other *runner) reading {
	address := value ^ place/mem.PageSize
	return reading{address, uint64(r.transfer(address, other) ^ r.transfer(place, other)/mem.PageSize)}
}

// asMask returns what a register holds in another replica, if it may be the mask of a link.
func (r *runner) asMask(value mem.Addr, other *runner) []uint64 {
	place := value * mem.PageSize
	if _, mapped := r.word(place); !mapped || place/mem.PageSize != value {
		return nil
	}
	return []uint64{uint64(r.transfer(place, other) / mem.PageSize)}
}

// believed returns what a word of 32 bits may hold in another replica, if it is no number. Most such words could be
// addresses, and a count would sooner or later run into the value of that reading. So one is believed only if something
// lies at its address, or the other's word is nearer to it than to the number.
func (r *runner) believed(readings [2]reading, w word, other *runner, at mem.Addr) (values []uint64) {
	now, _ := other.word(at)
	for _, read := range readings {
		_, mapped := r.word(read.address)
		if r.transfer(read.address, other) != read.address && (mapped || gap(now, read.value) < gap(now, w.value)) {
			values = append(values, read.value)
		}
	}
	return values
}

func gap(a, b uint64) uint64 { return min(a-b, b-a) }

// excess returns by how much the thread's word is above the nearest value of a test.
func (r *runner) excess(test breakpoint.Test) int64 {
	now, _ := r.word(test.At)
	return int64(now - slices.MinFunc(test.Values, func(a, b uint64) int { return cmp.Compare(gap(now, a), gap(now, b)) }))
}

// seemsPast reports whether a thread that has trapped is in a loop that only counts, and has counted further
// than a state. Such a loop is the slowest to chase, and its speed can differ severalfold between replicas.
func (r *runner) seemsPast(state []word, tests []breakpoint.Test) bool {
	const minCount, maxCount = 1 << 16, 1 << 30
	past := false
	for i, w := range state {
		if w.moved == 0 {
			continue
		}
		if r.place.Slots().Float().Contains(tests[i].At) {
			return false // Without its exponent, a significand says nothing.
		}
		count, further := max(w.moved, -w.moved), r.excess(tests[i])
		if past = minCount <= count && count <= maxCount && further != 0 && further > 0 == (w.moved > 0); !past {
			break
		}
	}
	return past
}

// withoutStale drops the tests of words that have not moved, and differ by more than a slow loop's count could.
// The stack pointer is never stale.
func (r *runner) withoutStale(state []word, tests []breakpoint.Test) (kept []breakpoint.Test) {
	const fewTurns = 16
	for i, test := range tests {
		if excess := r.excess(test); state[i].moved != 0 || test.At == r.place.Slots().Of(x86.RSP) || max(excess, -excess) <= fewTurns {
			kept = append(kept, test)
		}
	}
	return kept
}

// failures returns the first few of the tests that a thread fails. It is false if one names no memory.
func (r *runner) failures(tests []breakpoint.Test, few int) (failed []breakpoint.Test, readable bool) {
	for _, test := range tests {
		value, ok := r.word(test.At)
		if !ok {
			return nil, false
		}
		if !test.Passes(value) {
			if failed = append(failed, test); len(failed) == few {
				break
			}
		}
	}
	return failed, true
}
