package monitor

import (
	"bytes"
	"slices"

	"golang.org/x/sys/unix"

	"tandem/internal/agent"
	"tandem/internal/image"
	"tandem/internal/mem"
	"tandem/internal/tracee"
)

// The program is never told of the kernel's vDSO, through which each replica would read its own
// time. The leader keeps it in a hidden place, for the agent to call.

// vdso is the leader's.
type vdso struct {
	code     mem.Range
	disabled bool // the program makes code of its own, or the vDSO cannot read this machine's clock
}

// vdsoParts returns the kernel's mappings for its vDSO, which must stay at their distances.
func vdsoParts(all []tracee.Mapping) []tracee.Mapping {
	return slices.DeleteFunc(slices.Clone(all), func(m tracee.Mapping) bool {
		return m.Name != "[vdso]" && m.Name != "[vvar]" && m.Name != "[vvar_vclock]"
	})
}

// hideVDSO moves the leader's vDSO, if the agent will have a use for it.
func (s *set) hideVDSO(mappings []tracee.Mapping) error {
	parts := vdsoParts(mappings)
	if len(parts) == 0 || !s.takesCalls() {
		return nil
	}
	by := s.space.layout.Hide(uint64(parts[len(parts)-1].End - parts[0].Start))[0] - parts[0].Start
	var code mem.Range
	for _, m := range parts {
		result, err := s.leader().try(call(unix.SYS_MREMAP, uint64(m.Start), m.Size(), m.Size(), unix.MREMAP_MAYMOVE|unix.MREMAP_FIXED, uint64(m.Start+by)))
		if err != nil || result.Failed() {
			return err // A kernel may seal it.
		}
		if m.Name == "[vdso]" {
			code = shifted(m.Range, by)
		}
	}
	s.space.vdso.code = code
	return nil
}

// vdsoClock returns the address of the leader's clock_gettime, or zero if it may not be used.
//
// It runs RDTSC, which is otherwise set to fault. The instructions in files have breakpoints of
// their own, so the fault is needed only where a program makes code.
func (s *set) vdsoClock() mem.Addr {
	v := &s.space.vdso
	if v.disabled || v.code.Size() == 0 || !s.hasMailboxes() {
		return 0
	}
	if s.m.vdsoClock == 0 {
		s.m.vdsoClock = findClock(s.leader(), v.code)
		v.disabled = s.m.vdsoClock == 0
		return s.vdsoClock()
	}
	return v.code.Start.Add(uint64(s.m.vdsoClock))
}

func findClock(t *thread, code mem.Range) image.Vaddr {
	raw := make([]byte, code.Size())
	file, err := image.Open(bytes.NewReader(raw[:t.Read(code.Start, raw)]), int64(len(raw)))
	if err != nil {
		return 0
	}
	for _, symbol := range file.Symbols() {
		if symbol.Name == "__vdso_clock_gettime" && uint64(symbol.Addr) < code.Size() {
			return symbol.Addr
		}
	}
	return 0
}

// equipClock gives the leader the vDSO, or takes it away.
func (s *set) equipClock() error {
	leader, clock := s.leader(), s.vdsoClock()
	if err := s.freeCounter(clock != 0); err != nil || clock == s.clock {
		return err
	}
	if s.clock = clock; !mem.Store(leader, leader.block().Add(agent.VDSOOffset), clock) {
		return leader.unreachable()
	}
	return nil
}

// disableVDSO brings the space's running threads to a rendezvous, where they lose it.
func (s *set) disableVDSO() {
	if s.space.vdso.disabled {
		return
	}
	s.space.vdso.disabled = true
	for other := range s.sets {
		if other.meeting && other.clock != 0 && !other.inRoutine {
			other.setAttention(true)
		}
	}
}

// fellBack recognises the call that the vDSO makes where it cannot read the clock by itself.
func (t *thread) fellBack() bool {
	return t.replica == 0 && t.set.space.vdso.code.Contains(t.regs.PC()) && t.regs.Number() == unix.SYS_CLOCK_GETTIME
}
