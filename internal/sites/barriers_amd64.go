package sites

import (
	"slices"
	"strings"

	"tandem/internal/image"
	"tandem/internal/x86"
)

// markSpreads covers the tree barrier behind std::barrier. A thread that arrives tries one node after
// another, from the one that a hash of its own address picks, so each replica would make other swaps.
func (m *module) markSpreads() {
	for _, fn := range m.functions {
		// Unoptimised code has its swaps, and its hash, in other functions.
		named := slices.ContainsFunc(fn.names, isBarrierArrival)
		if !named && !fn.any(hasAtomic) {
			continue
		}
		code := decoded(m.file, fn.Function)
		for i := range code {
			if code[i].DividesByRegister() && (named || halvesBefore(code[:i]) && swapsTickets(code) && m.seesThreadID(fn)) {
				m.sites[code[i].Addr] = Spread
			}
		}
	}
}

func isBarrierArrival(name string) bool {
	return strings.HasPrefix(name, "_ZNSt") && strings.Contains(name, "__tree_barrier") && strings.Contains(name, "9_M_arriveE")
}

// halvesBefore reports whether one of the last instructions shifts right by one. A node serves two threads.
func halvesBefore(code []image.Instruction) bool {
	const reach, shiftOnce, signedRight = 12, 0xd1, 7
	return slices.ContainsFunc(code[max(0, len(code)-reach):], func(in image.Instruction) bool {
		return in.Is(x86.OneByte, shiftOnce) && (in.Ext() == shiftRight || in.Ext() == signedRight)
	})
}

// swapsTickets reports whether code swaps bytes in more than one place, and indexes cache lines.
func swapsTickets(code []image.Instruction) bool {
	const swapByte, left, cacheLineBits = 0xb0, 4, 6
	swaps, indexes := 0, false
	for _, in := range code {
		if in.Lock && in.Is(x86.Map0F, swapByte) {
			swaps++
		}
		indexes = indexes || in.Is(x86.OneByte, shiftGroup) && in.Ext() == left && in.Imm == cacheLineBits
	}
	return swaps > 1 && indexes
}

// seesThreadID reports whether a function asks for its thread's id, or else each of its callers does.
func (m *module) seesThreadID(fn *function) bool {
	asks := func(fn *function) bool {
		return m.work.Spend(int(fn.Size())) &&
			slices.ContainsFunc(decoded(m.file, fn.Function), func(in image.Instruction) bool { return m.getsThreadID(&in) })
	}
	return asks(fn) || len(fn.callers) > 0 && !slices.ContainsFunc(fn.callers, func(caller *function) bool { return !asks(caller) })
}
