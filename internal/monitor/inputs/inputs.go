// Package inputs emulates the instructions that would give each replica a value of its own: reads of
// the processor's counter, randomness and identity, and the places where an address becomes a seed. It also
// keeps X clients from the extensions that share memory, and from sending stale bytes.
package inputs

import (
	"math/rand/v2"

	"tandem/internal/monitor/replica"
	"tandem/internal/tracee"
	"tandem/internal/x86"
)

// Source is where the values of a run come from.
type Source struct {
	random        *rand.Rand
	seedKey       seedKey
	cpuid         map[cpuidQuery]cpuidAnswer
	counterFaults bool // RDTSC can be made to
}

// NewSource returns that of a run.
func NewSource(random *rand.Rand) *Source {
	return &Source{random: random, seedKey: newSeedKey(random), cpuid: map[cpuidQuery]cpuidAnswer{}}
}

// Supply runs the instruction that the threads have come to, with one result for all. It reports whether
// the agent could have done that, were the code patched.
func (s *Source) Supply(threads replica.Group) (agentCould bool, err error) {
	var value uint64
	switch threads.Leader().Arrival().Input.Input() {
	case x86.NoInput:
		return s.supplyImplicit(threads)
	case x86.RDTSC, x86.RDTSCP:
		value, agentCould = tracee.Monotonic(), true
		threads.Set().Trace("rdtsc")
	case x86.RDRAND, x86.RDSEED:
		value = s.random.Uint64()
		threads.Set().Trace("rdrand")
	}
	for t := range threads.All() {
		store(t, value)
		skip(t, &t.Arrival().Input)
	}
	return agentCould, nil
}

func skip(t replica.Stopped, in *x86.Inst) { t.Present(t.PC().Add(uint64(in.Len))) }

// store writes the registers that the thread's instruction would. The processor's number reads as zero.
func store(t replica.Stopped, value uint64) {
	const carry, arithmeticFlags = 0x1, 0x8d5
	in, regs := &t.Arrival().Input, t.Edit()
	destination, _ := in.RM()
	register := regs.General(destination)
	switch in.Input() {
	case x86.RDTSCP:
		*regs.General(x86.RCX) = 0
		fallthrough
	case x86.RDTSC:
		*regs.General(x86.RAX), *regs.General(x86.RDX) = uint64(uint32(value)), value>>32
	case x86.RDPID:
		*register = 0
	case x86.RDRAND, x86.RDSEED:
		switch in.OperandSize() {
		case 2:
			value = *register&^0xffff | value&0xffff
		case 4:
			value = uint64(uint32(value))
		}
		*register = value
		*regs.Flags() = *regs.Flags()&^arithmeticFlags | carry
	}
}
