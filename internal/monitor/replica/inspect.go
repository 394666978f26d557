package replica

import (
	"tandem/internal/guest"
	"tandem/internal/tracee"
)

// Inspect returns the registers of a thread that has stopped to arrive, for a report.
func (t *Thread) Inspect() (guest.Regs, bool) { return t.regs, !t.IsRunning() && !t.is(posted) }

// InspectStop is Inspect for any other thread. It fails unless the thread's latest event is a stop,
// whether its set has seen that or not.
func (t *Thread) InspectStop() (guest.Regs, error) {
	regs, stop := t.ABI().Regs(), t.latestStop()
	if stop == nil {
		return regs, ErrNotStopped
	}
	err := stop.Regs(&regs.Raw)
	regs.Loaded()
	return regs, err
}

// InspectFloats is InspectStop for the floating-point registers.
func (t *Thread) InspectFloats() (tracee.FloatRegs, error) {
	if stop := t.latestStop(); stop != nil {
		return stop.FloatRegs()
	}
	return tracee.FloatRegs{}, ErrNotStopped
}

func (t *Thread) latestStop() tracee.Stop {
	if t.hasEvent() {
		return t.inbox[len(t.inbox)-1].Stop
	}
	return t.event.Stop
}

// Watch sets the thread's watchpoints.
func (t Stopped) Watch(points tracee.Watchpoints) error {
	return t.request(func(s tracee.Stop) error { return s.Watch(points) })
}

// Written says which of them it has stopped for.
func (t Stopped) Written() ([len(tracee.Watchpoints{})]bool, error) {
	return query(t, tracee.Stop.Written)
}
