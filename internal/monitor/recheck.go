package monitor

import (
	"encoding/binary"
	"slices"

	"golang.org/x/sys/unix"

	"tandem/internal/mem"
)

// overlay is memory in which some bytes have been fixed.
type overlay struct {
	mem.Memory
	start mem.Addr
	fixed []byte
}

// Read implements mem.Memory.
func (o overlay) Read(at mem.Addr, into []byte) int {
	n := o.Memory.Read(at, into)
	for i, b := range o.fixed {
		if offset := uint64(o.start-at) + uint64(i); offset < uint64(n) {
			into[offset] = b
		}
	}
	return n
}

// recheckClone compares a clone3 again, as the monitor has read it. Another thread of the leader may
// have changed it since the check, and its stack and flags go to every replica.
func (s *set) recheckClone(c cloneArgs) error {
	if s.calls[0].Nr != unix.SYS_CLONE3 {
		return nil
	}
	c.Stack -= mem.Addr(c.StackSize)
	raw, _ := binary.Append(nil, binary.LittleEndian, c) // It has a fixed size, so it always encodes.
	made := slices.Clone(s.calls)
	made[0].Mem = overlay{s.leader(), mem.Addr(made[0].Args[0]), raw}
	return s.compare(made)
}
