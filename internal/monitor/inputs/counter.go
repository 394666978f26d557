package inputs

import (
	"golang.org/x/sys/unix"

	"tandem/internal/agent"
	"tandem/internal/guest/sys"
	"tandem/internal/monitor/replica"
	"tandem/internal/tracee"
)

// CounterFaults reports whether RDTSC can be made to.
func (s *Source) CounterFaults() bool { return s.counterFaults }

// SetCounter says whether RDTSC works in a thread. New threads and programs inherit that.
func SetCounter(t replica.Stopped, works bool) error {
	setting := uint64(unix.PR_TSC_SIGSEGV)
	if works {
		setting = unix.PR_TSC_ENABLE
	}
	return t.Do(replica.Call(sys.Prctl, unix.PR_SET_TSC, setting))
}

// TrapCounter makes RDTSC fault in a run's first threads, for code that the scanner never sees. Some
// hypervisors accept that and ignore it, yet make every thread switch pay for it.
func (s *Source) TrapCounter(threads replica.Group) (err error) {
	leader := threads.Leader()
	if err := SetCounter(leader, false); err != nil {
		return err
	}
	if s.counterFaults, err = readCounter(leader); err != nil {
		return err
	}
	if !s.counterFaults {
		return SetCounter(leader, true)
	}
	return threads.Followers().Each(func(t replica.Stopped) error { return SetCounter(t, false) })
}

// readCounter has the thread run RDTSC, and reports whether that faulted.
func readCounter(t replica.Stopped) (faulted bool, err error) {
	regs := t.Regs()
	regs.Return(0)
	regs.EnterAgent(t.Entry(agent.ReadCounter))
	if err := t.Divert(regs); err != nil {
		return false, err
	}
	err = t.RunUntil(tracee.Run, func() (bool, error) {
		faulted = t.Signal() == unix.SIGSEGV
		return faulted || t.Cause() == tracee.AtCall, nil
	})
	return faulted, err
}
