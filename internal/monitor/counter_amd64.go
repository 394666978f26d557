package monitor

import (
	"golang.org/x/sys/unix"

	"tandem/internal/agent"
	"tandem/internal/tracee"
)

func (t *thread) setCounter(setting uint64) error {
	return t.do(call(unix.SYS_PRCTL, unix.PR_SET_TSC, setting))
}

// trapCounter makes RDTSC fault in a new replica, for code that the scanner never sees. Some
// hypervisors accept that and ignore it, yet make every thread switch pay for it.
func (t *thread) trapCounter() (err error) {
	m := t.set.m
	if t.replica > 0 && !m.counterFaults {
		return nil
	}
	if err := t.setCounter(unix.PR_TSC_SIGSEGV); err != nil || t.replica > 0 {
		return err
	}
	if m.counterFaults, err = t.readCounter(); err != nil || m.counterFaults {
		return err
	}
	return t.setCounter(unix.PR_TSC_ENABLE)
}

// readCounter has the thread run RDTSC, and reports whether that faulted.
func (t *thread) readCounter() (bool, error) {
	regs := t.regs
	regs.Aim(t.entry(agent.ReadCounter), 0, tracee.Args{})
	err := t.tid.SetRegs(&regs)
	if t.stale = true; err == nil {
		err = t.tid.Resume(tracee.Run, 0)
	}
	for err == nil {
		var event tracee.Event
		if event, err = t.next(); err != nil || event.Cause == tracee.AtCall || event.Signal == unix.SIGSEGV {
			return event.Signal == unix.SIGSEGV, err
		}
		err = t.absorb(event, tracee.Run)
	}
	return false, err
}

// freeCounter says whether RDTSC works in the leader's thread. New threads and programs inherit that.
func (s *set) freeCounter(free bool) error {
	if free == s.counterFree || !s.m.counterFaults {
		return nil
	}
	if err := s.land(s.threads[:1]); err != nil {
		return err
	}
	if s.counterFree = free; free {
		return s.leader().setCounter(unix.PR_TSC_ENABLE)
	}
	return s.leader().setCounter(unix.PR_TSC_SIGSEGV)
}
