package layout

import "tandem/internal/mem"

// Likeness says how much the replicas' image addresses have in common.
type Likeness uint8

// The likenesses.
const (
	LowHalves Likeness = iota // their low 32 bits, but for the page shift
	// MostBits is for a program that hashes whole addresses of its globals. A table that probes again with further
	// bits of the hash, as Python's do, soon comes to bit 32, and gets past bit 41 only if it is small. That then takes
	// three bits of every five, and so never sees bits 42 and 43, which tell apart up to four replicas.
	MostBits
)

// makeAlike moves the first bases to the same place in their partitions, and those to one aligned group of four if it can.
func makeAlike(bases []mem.Addr, count int) {
	const group = 4 * partitionSize
	for _, one := range bases {
		var near, far []mem.Addr
		for _, base := range bases {
			if base/group == one/group {
				near = append(near, base)
			} else {
				far = append(far, base)
			}
		}
		if len(near) >= count {
			copy(bases, append(near, far...))
			break
		}
	}
	for r := range count {
		bases[r] += bases[0]%partitionSize - bases[r]%partitionSize
	}
}
