package monitor

import (
	"fmt"
	"slices"

	"tandem/internal/calls"
	"tandem/internal/report"
	"tandem/internal/tracee"
)

// differed explains a call whose arguments differ between replicas.
func (s *set) differed(d *calls.Difference) error {
	found := &report.Divergence{Kind: report.Argument, Syscall: s.calls[0].Nr.String(),
		Summary: fmt.Sprintf("%s: argument %d %s", s.row.Brief(&s.calls[0]), d.Arg+1, d.What)}
	if d.Data {
		found.Kind = report.Data
		found.Summary = fmt.Sprintf("%s %s (argument %d)", s.row.Brief(&s.calls[0]), d.What, d.Arg+1)
		found.Details = []string{fmt.Sprintf("offset %d of %d   replica 0: % x   replica %d: % x", d.Offset, d.Length, d.Leader, d.Replica, d.Follower)}
	} else {
		found.Details = []string{fmt.Sprintf("replica 0: %#x   replica %d: %#x", d.LeaderValue, d.Replica, d.FollowerValue)}
	}
	s.blameLeak(found, d)
	return found
}

// parted explains a thread that has not come for what the leader has.
func (s *set) parted(t *thread) error {
	if found := s.partedInCall(t); found != nil {
		return found
	}
	leader := s.leader()
	found := &report.Divergence{Kind: report.Call,
		Summary: fmt.Sprintf("replica 0 %s, but replica %d %s", leader.doing(), t.replica, t.doing())}
	if i := slices.IndexFunc(s.threads, func(t *thread) bool { return t.arrival == forCall }); i >= 0 {
		found.Syscall = s.threads[i].asMade().nr.String()
	}
	switch {
	case slices.ContainsFunc(s.threads, func(t *thread) bool { return t.arrival == forFault }):
		found.Kind = report.Crash
	case t.arrival == wrongCall:
		found.Kind, found.Syscall = report.Argument, t.asMade().nr.String()
		found.Summary = fmt.Sprintf("replica %d %s with other arguments than replica 0", t.replica, t.doing())
	case s.ring != nil && s.ring.Done(0) > s.ring.Done(t.replica):
		found.Summary = fmt.Sprintf("replica 0 made a sync op or local call at %s, but replica %d %s",
			s.space.siteName(s.ring.Site(s.ring.Done(t.replica))), t.replica, t.doing())
		fallthrough
	case t.arrival == wrongSite || t.arrival == noRecord:
		found.Kind = report.Sync
	}
	return found
}

// doing says what a thread has come to the rendezvous for.
func (t *thread) doing() string {
	why := t.arrival
	if t.inLocalCall {
		why = forCall
	}
	switch why {
	case forCall:
		made := t.asMade()
		if made.nr == foreignCall {
			return "made a 32-bit system call"
		}
		view := calls.Call{Nr: made.nr, Args: made.args, Mem: t}
		return "called " + calls.Lookup(&view).Brief(&view)
	case forFault:
		return fmt.Sprintf("got %s (address %#x) at %s", signalName(t.fault.Signal()), t.fault.Subject, t.place(t.regs.PC()))
	case forInput:
		return "read the processor's counter or randomness at " + t.place(t.regs.PC()).String()
	case wrongSite, noRecord, forSignal:
		return "came to a sync op at " + t.place(t.regs.PC()).String()
	case forDone:
		return "came to the end of a routine of tandem's"
	}
	return "was still running"
}

// describe adds where each replica stood. No set runs any more, so it waits for stops itself.
func (s *set) describe(d *report.Divergence) {
	d.Thread, d.Before, d.Replicas = s.number, s.history.lines(), []report.Replica{}
	if s.space == nil {
		return
	}
	d.Program = s.space.program
	for _, t := range s.threads {
		replica := report.Replica{PID: int32(s.pids[t.replica]), TID: int32(t.tid), State: t.doing(), Backtrace: []report.Frame{}}
		if !t.isRunning() && !t.posted || t.freeze() {
			replica.Backtrace = t.backtrace()
		}
		d.Replicas = append(d.Replicas, replica)
	}
	if s.loop.brokenFor != "" && d.Kind != report.Crash {
		d.Kind = report.Stall
		d.Cause = "Earlier, this thread was in a loop with no calls whose state never recurred. It had to be stopped " +
			s.loop.brokenFor + ", at a different turn of the loop in each replica."
		d.Next = "have the loop make a call now and then, such as sched_yield"
	}
	s.suggest(d)
}

// freeze stops a running thread and reads its registers.
func (t *thread) freeze() bool {
	m := t.set.m
	if m.threads[t.tid] != t || t.mustReplay() || t.tid.Interrupt() != nil {
		return false
	}
	for t.tid.Regs(&t.regs) != nil {
		event, err := m.waiter.Wait()
		if err == nil && event.Cause != tracee.Woken {
			m.dispatch(event) // Other processes may outlive this divergence.
		}
		if err != nil || event.Cause == tracee.Ended && event.TID == t.tid || event.Cause == tracee.Woken && t.tid.Dying() {
			return false
		}
	}
	return true
}

func (sp *space) siteName(id uint32) string {
	if mod, site, ok := sp.site(id); ok {
		return mod.frame(site).String()
	}
	return "the end of a thread"
}
