// Package explain puts a divergence, or a crash, into words: what differed, where each replica stood, and the likely
// cause. The rooms that find one only say which replica it was, and in what.
package explain

import (
	"errors"
	"fmt"
	"slices"

	"golang.org/x/sys/unix"

	"tandem/internal/calls"
	"tandem/internal/guest/sys"
	"tandem/internal/monitor/check"
	"tandem/internal/monitor/journal"
	"tandem/internal/monitor/replica"
	"tandem/internal/monitor/space"
	"tandem/internal/report"
	"tandem/internal/tracee"
)

// Scene is where a run has failed.
type Scene struct {
	Process *replica.Process
	Set     *replica.Set // nil if no thread of the process is to blame
	Thread  int          // its number, if it has one
	History History
	// BrokenFor says why a loop of the set was once broken at a different turn in each replica, if one was.
	BrokenFor string
	// CounterFaults means that RDTSC traps, also in code that the scanner never sees.
	CounterFaults bool

	// Mismatch is set by Divergence, if the replicas have made one call with different arguments.
	Mismatch *check.Mismatch

	// parter is the follower that has parted from the leader, if that is known.
	parter int
	// leadersCall is the output that a running leader was waiting to have checked in process.
	leadersCall *calls.Call
}

func (s *Scene) space() *space.Space { return space.Of(s.Process) }

// Divergence returns what a failure means, or nil if it is no divergence. No thread of the set may have
// been let go since.
func (s *Scene) Divergence(failure error) *report.Divergence {
	if mismatch, ok := errors.AsType[*check.Mismatch](failure); ok {
		return s.differed(mismatch)
	}
	if strayed, ok := errors.AsType[*journal.Strayed](failure); ok {
		s.parter = strayed.Index
		return s.strayed(strayed)
	}
	if parted, ok := errors.AsType[replica.Parted](failure); ok {
		s.parter = int(parted)
		return s.parted(s.Set.Threads()[parted])
	}
	found, _ := errors.AsType[*report.Divergence](failure)
	return found
}

// differed explains a call whose arguments differ between replicas.
func (s *Scene) differed(m *check.Mismatch) *report.Divergence {
	d, call := m.Difference, m.Row.Brief(&m.Leader)
	s.Mismatch, s.parter = m, d.Replica
	found := &report.Divergence{Kind: report.Argument, Syscall: m.Leader.Nr.String(), Summary: fmt.Sprintf("%s: argument %d %s", call, d.Arg+1, d.What)}
	if d.Data {
		found.Kind = report.Data
		found.Summary = fmt.Sprintf("%s %s (argument %d)", call, d.What, d.Arg+1)
		found.Details = []string{d.Bytes()}
		if m.Row.Class == calls.Output {
			s.nameFile(found, tracee.FD(m.Leader.Args[0]))
		}
	} else {
		found.Details = []string{fmt.Sprintf("replica 0: %#x   replica %d: %#x", d.LeaderValue, d.Replica, d.FollowerValue)}
	}
	if m.Note != "" {
		found.Details = append(found.Details, m.Note)
	}
	blameLeak(found, d, s.space().Layout)
	return found
}

// nameFile adds the file that a write was for, if that is a regular one.
func (s *Scene) nameFile(d *report.Divergence, fd tracee.FD) {
	if path, _, ok := s.Set.Leader().ID().RegularFile(fd); ok {
		d.File = report.Escape(path)
		d.Details = append(d.Details, "the file is "+d.File)
	}
}

// parted explains a thread that has not come for what the leader has.
func (s *Scene) parted(t *replica.Thread) *report.Divergence {
	if found := s.partedInCall(t); found != nil {
		return found
	}
	found := &report.Divergence{Kind: report.Call, Summary: s.contrast(t)}
	if i := s.cameFor(replica.ForCall); i >= 0 {
		found.Syscall = s.Set.Threads()[i].Call().Nr.String()
	}
	switch reason := t.Arrival().Reason; {
	case s.cameFor(replica.ForFault) >= 0:
		found.Kind = report.Crash
	case reason == replica.WrongCall:
		found.Kind, found.Syscall = report.Argument, t.Call().Nr.String()
		found.Summary = fmt.Sprintf("replica %d %s with other arguments than replica 0", t.Index(), s.doing(t))
	case s.Set.Leader().Ops() > t.Ops():
		found.Summary = fmt.Sprintf("replica 0 made a sync op or local call at %s, but replica %d %s", s.siteName(s.Set.Ring().Site(t.Ops())), t.Index(), s.doing(t))
		fallthrough
	case reason == replica.WrongSite || reason == replica.NoRecord:
		found.Kind = report.Sync
	}
	return found
}

// strayed explains a follower that has not come for a call that the leader has had answered.
func (s *Scene) strayed(from *journal.Strayed) *report.Divergence {
	t := s.Set.Threads()[from.Index]
	found := &report.Divergence{Kind: report.Call, Syscall: from.Leaders.Nr.String(), Details: []string{from.Note},
		Summary: fmt.Sprintf("replica 0 %s, but replica %d %s", called(from.Leaders), t.Index(), s.doing(t))}
	switch a := t.Arrival(); {
	case a.Reason == replica.ForFault:
		found.Kind = report.Crash
	case a.Reason == replica.ForCall && a.Call == from.Leaders.Nr:
		found.Kind, found.Summary = report.Sync, found.Summary+" after another number of sync ops"
	}
	return found
}

func (s *Scene) contrast(t *replica.Thread) string {
	return fmt.Sprintf("replica 0 %s, but replica %d %s", s.doing(s.Set.Leader()), t.Index(), s.doing(t))
}

// partedInCall explains a follower that disagrees with a call that the leader makes in process, as
// the monitor would have if both had come to it. It returns nil if it cannot.
func (s *Scene) partedInCall(t *replica.Thread) *report.Divergence {
	if s.leadersCall = peekCall(t); s.leadersCall == nil || t.Arrival().Reason != replica.ForCall && !t.Arrival().InProcess {
		return nil
	}
	made := []calls.Call{*s.leadersCall, t.Call()}
	if made[0].Nr != made[1].Nr {
		return &report.Divergence{Kind: report.Call, Syscall: made[0].Nr.String(), Summary: s.contrast(t)}
	}
	row := calls.Lookup(&made[0])
	difference := new(calls.Checker).Compare(row, made, s.space())
	if difference == nil {
		return nil
	}
	difference.Replica = t.Index()
	return s.differed(&check.Mismatch{Row: row, Leader: made[0], Difference: difference})
}

// peekCall finds the output that a running leader is waiting to have checked, if it began where a
// follower has parted from it.
func peekCall(t *replica.Thread) *calls.Call {
	leader := t.Set().Leader()
	if t.Set().Ring() == nil || t == leader || !leader.IsRunning() {
		return nil
	}
	leaders, _ := leader.LoadBlock()
	own, _ := t.LoadBlock()
	if own.InCall == 0 {
		own.Begun = own.Position
	}
	made := new(calls.In(leader, t.ABI().Decode(uint32(leaders.RAX), leaders.Args)))
	if leaders.InCall == 0 || leaders.Begun != own.Begun || calls.Lookup(made).Class != calls.Output {
		return nil
	}
	return made
}

// doing says what a thread has come to the rendezvous for.
func (s *Scene) doing(t *replica.Thread) string {
	switch a := t.Arrival(); {
	case t.IsLeader() && s.leadersCall != nil:
		return called(*s.leadersCall)
	case a.Reason == replica.ForCall || a.InProcess:
		return called(t.Call())
	case a.Reason == replica.ForFault && a.Fault.Signal() == unix.SIGSEGV && a.Fault.Code == tracee.FromKernel:
		// The processor does not say which address that was.
		return fmt.Sprintf("got SIGSEGV (an impossible or misaligned address) at %s", s.place(t))
	case a.Reason == replica.ForFault:
		return fmt.Sprintf("got %s (address %#x) at %s", tracee.SignalName(a.Fault.Signal()), a.Fault.Subject, s.place(t))
	case a.Reason == replica.ForInput:
		return "read the processor's counter or randomness at " + s.place(t).String()
	case a.Reason == replica.WrongSite || a.Reason == replica.NoRecord || a.Reason == replica.ForSignal:
		return "came to a sync op at " + s.place(t).String()
	case a.Reason == replica.ForDone:
		return "came to the end of a routine of tandem's"
	}
	return "was still running"
}

func called(made calls.Call) string {
	if made.Nr == sys.Foreign {
		return "made " + made.Dialect.ABI().ForeignCall
	}
	return "called " + calls.Lookup(&made).Brief(&made)
}

// place names where a thread has arrived.
func (s *Scene) place(t *replica.Thread) report.Frame {
	if place, ok := s.space().PlaceOf(t.Arrival().At, t.Index()); ok {
		return place.Names().Frame(place.At)
	}
	return report.Frame{Offset: uint64(t.Arrival().At)}
}

func (s *Scene) siteName(id uint32) string {
	if site, ok := s.space().Site(id); ok {
		return site.Names().Frame(site.At).String()
	}
	return "the end of a thread"
}

// Describe adds where each replica stood to what Divergence has returned.
func (s *Scene) Describe(d *report.Divergence, freeze Freezer) {
	d.Thread, d.Before, d.Replicas = s.Thread, s.History.lines(), []report.Replica{}
	if s.space() == nil {
		return
	}
	d.Program = s.space().Program
	if s.Set != nil {
		d.Replicas = s.standings(freeze)
	}
	if s.BrokenFor != "" && d.Kind != report.Crash {
		d.Kind = report.Stall
		d.Cause = "Earlier, this thread was in a loop with no calls whose state never recurred. It had to be stopped " +
			s.BrokenFor + ", at a different turn of the loop in each replica."
		d.Next = "have the loop make a call now and then, such as sched_yield"
	}
	s.blameCircumstances(d)
	s.suggest(d)
	d.Signature = s.sign(d)
}

func (s *Scene) standings(freeze Freezer) (all []report.Replica) {
	for _, t := range s.Set.Threads() {
		stood := report.Replica{PID: int32(s.Process.PIDs()[t.Index()]), TID: int32(t.ID()), State: s.doing(t), Backtrace: report.Backtrace{}}
		switch stack, err := freeze.Stack(t); err {
		case nil:
			stood.Backtrace = stack.Backtrace()
		case tracee.ErrGone, replica.ErrNotStopped:
		default:
			stood.State += " (no backtrace: " + report.Printable(err.Error()) + ")"
		}
		all = append(all, stood)
	}
	return all
}

// sign goes by a replica that has faulted, or else by the follower: the leader may have gone on.
func (s *Scene) sign(d *report.Divergence) report.Signature {
	if len(d.Replicas) == 0 {
		return report.SignCall(d.Program, string(d.Kind), nil)
	}
	if i := s.cameFor(replica.ForFault); i >= 0 {
		return report.SignFault(d.Program, d.Replicas[i].Backtrace)
	}
	followers := d.Replicas[min(max(s.parter, 1), len(d.Replicas)-1)].Backtrace
	if d.Kind == report.Data || d.Kind == report.Argument {
		// An input may change how long an address is as text, which shows before the bytes do.
		return report.SignOutput(d.Program, d.Syscall, followers)
	}
	return report.SignCall(d.Program, "", followers)
}

// cameFor returns the first replica that has come for that, or -1.
func (s *Scene) cameFor(reason replica.Reason) int {
	return slices.IndexFunc(s.Set.Threads(), func(t *replica.Thread) bool { return t.Arrival().Reason == reason })
}
