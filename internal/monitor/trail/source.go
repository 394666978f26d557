package trail

import (
	"bytes"
	"cmp"
	"math"

	"tandem/internal/guest"
	"tandem/internal/mem"
	"tandem/internal/monitor/replica"
	"tandem/internal/monitor/space"
	"tandem/internal/x86"
)

// A copy's source is found by its content. That needs no knowledge of the instructions, of which memcpy alone
// has a dozen forms, and which may have loaded the bytes long before they store them.

// Sample is a byte, in the middle of its neighbours. Those that cannot be read are zeros.
type Sample [2*reach + 1]byte

const reach = 32

func sampleAt(m mem.Memory, at mem.Addr) (s Sample) {
	from := at - reach
	if _, ok := mem.Load[byte](m, from); !ok {
		from = mem.PageDown(at)
	}
	m.Read(from, s[from+reach-at:])
	return s
}

// likeness counts the bytes other than zero in the stretch around data[i] that equals the sample.
func (s *Sample) likeness(data []byte, i int) int {
	from, to := 0, 0
	for from < reach && i-from > 0 && data[i-from-1] == s[reach-from-1] {
		from++
	}
	for to <= reach && i+to < len(data) && data[i+to] == s[reach+to] {
		to++
	}
	return from + to - bytes.Count(data[i-from:i+to], []byte{0})
}

// Source is the likeliest place that a byte has been copied from. At is zero if there is none.
type Source struct {
	At       mem.Addr
	Likeness int
	skew     uint64
}

// leastLikeness rules out chance. The part of an address that an allocator leaves has five bytes.
const leastLikeness = 4

// isInShortWord reports whether data[i] is in a word of i386's that equals the sample, and is as short as that part is there.
func (s *Sample) isInShortWord(data []byte, i int) bool {
	const size = 4
	word := data[i&^(size-1):]
	return len(word) >= size && word[size-1] == 0 && word[size-2] != 0 && bytes.Equal(word[:size], s[reach-i%size:][:size])
}

// compare prefers a place that the registers point to as they do to the target, or nearly so: a loop may
// have moved one pointer already. The longer match comes next.
func (s Source) compare(other Source) int {
	const stride = 256
	looseness := func(s Source) uint64 { return min((s.skew+stride-1)/stride, 2) }
	return cmp.Or(cmp.Compare(looseness(other), looseness(s)), cmp.Compare(s.Likeness, other.Likeness), cmp.Compare(other.skew, s.skew))
}

// mostSearched bounds the memory that is read, and largestSearched a mapping that is looked at.
const mostSearched, largestSearched = 2 << 30, 64 << 30

// findSource searches the memory of a thread that has just written the middle of a sample.
func findSource(t *replica.Thread, regs guest.Regs, written mem.Addr, sought *Sample) (best Source) {
	regions, _ := t.ID().Regions() // A process that has ended has no memory.
	left := mostSearched
	for _, r := range regions {
		if !r.Changed && !r.IsShared() || r.Size() > largestSearched || space.Of(t.Set().Process()).Layout.IsHidden(r.Range) {
			continue
		}
		if r.Contains(regs.SP()) {
			r.Start = max(r.Start, regs.SP()-redZone) // Calls that have returned leave many copies.
		}
		for start, piece := range t.ID().Contents(r) {
			for i, b := range piece {
				if b != sought[reach] || start.Add(uint64(i)) == written {
					continue
				}
				found := Source{At: start.Add(uint64(i)), Likeness: sought.likeness(piece, i)}
				if found.Likeness >= leastLikeness || t.ABI() == guest.I386 && sought.isInShortWord(piece, i) {
					if found.skew = skewOf(regs, found.At, written); best.At == 0 || found.compare(best) > 0 {
						best = found
					}
				}
			}
			if left -= len(piece); left <= 0 {
				return best
			}
		}
	}
	return best
}

// skewOf returns how nearly two registers are as far apart as a source and its target.
func skewOf(regs guest.Regs, source, target mem.Addr) uint64 {
	least := uint64(math.MaxUint64)
	for from := range x86.NoReg {
		for to := range x86.NoReg {
			if skew := (*regs.General(to) - *regs.General(from)) - uint64(target-source); from != to && from != x86.RSP {
				least = min(least, skew, -skew)
			}
		}
	}
	return least
}
