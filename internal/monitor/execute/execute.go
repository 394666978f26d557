// Package execute carries out a call that has been checked: in the monitor, in the leader, or in every
// replica. It alone chooses who makes a call (choose.go), finishes a transfer that tracing has cut
// short (short.go), and restarts a call that a signal has broken into (restart.go).
package execute

import (
	"time"

	"golang.org/x/sys/unix"

	"tandem/internal/calls"
	"tandem/internal/guest/sys"
	"tandem/internal/monitor/check"
	"tandem/internal/monitor/outbox"
	"tandem/internal/monitor/replica"
	"tandem/internal/monitor/rights"
	"tandem/internal/tracee"
)

// Signals are those of the set.
type Signals interface {
	// Requeue makes any that are held pending for the leader again.
	Requeue(leader replica.Stopped) error
	// Interrupt has every replica enter the handler of the leader's next signal, if that has one. It
	// first calls prepare, and says whether the handler asks for calls to be restarted.
	Interrupt(prepare func(restarts bool) error) (handled bool, err error)
	// Heeded reports whether one is waiting that the program does not ignore.
	Heeded() (bool, error)
	// Ignored returns those that it does.
	Ignored() tracee.SignalSet
	// Expect notes that the kernel may have one for the leader.
	Expect()
}

// Surroundings is the rest of the run.
type Surroundings interface {
	// IsAlone reports whether there is no other set.
	IsAlone() bool
	// Exposure says what other threads could do to the leader's memory during a call.
	Exposure(asked check.Asked) check.Exposure
	// Emulates reports whether a descriptor's contents differ between replicas.
	Emulates(tracee.FD) bool
	// SeesEveryWrite reports whether a write to a file means more than that: it may be seen in memory, or need not agree.
	SeesEveryWrite() bool
	// SeesCores reports whether the process has a file open that shows its threads' cores and signal masks.
	SeesCores() bool
	// HoldsFile runs when the monitor has opened or accepted a file for the program, before it says so.
	HoldsFile()
	// Admit runs before each attempt of the leader's at a call. A failure stands for the attempt's result.
	Admit(c *check.Call) (calls.Result, error)
	// WasRecalled reports whether the monitor may have cut the latest attempt short, on a stream.
	WasRecalled(c *check.Call) bool
	// Await collects a call that the leader has started, which may take any length of time.
	Await(c *check.Call, leader replica.Stopped) (calls.Result, error)
	// Poll waits for something that should soon come true, and raises no event.
	Poll(done func() bool) error
	// Queues reports whether a call that waits for files is to Watch first, for the sake of other sets.
	Queues() bool
	// Watch lets others run until isReady or a deadline, if the monitor can spare the time, and says whether it was the former.
	Watch(isReady func() bool, deadline time.Time) (bool, error)
	// BeforeRetry runs when a call has been interrupted for no signal of the program's.
	BeforeRetry() error
}

// Executor makes the calls of one set.
type Executor struct {
	set     *replica.Set
	checker *check.Checker
	files   *Descriptors
	rights  *rights.Thread
	outbox  *outbox.Thread
	signals Signals
	around  Surroundings
	calls   uint64
	// waitedAt is that count at the last epoll_wait that the monitor has tried, if any.
	waitedAt uint64
	// readsMuch means that the last read that the monitor made was a large one.
	readsMuch  bool
	plainOpens shortcut

	// For the current call:
	proxy      proxy
	headStart  calls.Result // what the leader had sent of a write before it brought it to the monitor
	isCreating bool         // it may give the leader a descriptor
	isStale    bool         // the leader is to get the files that are held

	// unseenClose is the descriptor whose close the leader was left to make, until it is next seen.
	unseenClose tracee.FD
}

const noFD tracee.FD = -1

// New returns the executor of a set.
func New(set *replica.Set, checker *check.Checker, files *Descriptors, rights *rights.Thread, outbox *outbox.Thread, signals Signals, around Surroundings) *Executor {
	return &Executor{set: set, checker: checker, files: files, rights: rights, outbox: outbox, signals: signals, around: around, unseenClose: noFD}
}

// Outcome is how a call has ended.
type Outcome uint8

// The outcomes.
const (
	Returned  Outcome = iota // every replica has its result, and what it wrote
	Signalled                // every replica is in a signal's handler
)

// Run makes a call once, for all replicas. If the monitor cannot make it after all, c is compared again
// for the leader.
func (e *Executor) Run(c *check.Call) (Outcome, error) {
	if c.InMonitor() {
		made, err := e.runPatiently(c)
		if made || err != nil {
			return Returned, err
		}
		if c, err = e.ForLeader(c.Asked()); err != nil {
			return Returned, err
		}
	}
	return e.runInLeader(c)
}

func (e *Executor) runInLeader(c *check.Call) (Outcome, error) {
	leader, err := e.set.StopLeader()
	if err == nil {
		// A signal that arrived since the last rendezvous must be able to break into a wait.
		err = e.signals.Requeue(leader)
	}
	if err != nil {
		return Returned, err
	}
	l := leaderCall{e, c, leader}
	first, result := replica.Request{}, e.headStart
	if e.headStart == 0 {
		var outcome Outcome
		first = l.firstPart()
		if result, outcome, err = l.untilReturned(first); outcome == Signalled || err != nil {
			return outcome, err
		}
	}
	if result, err = l.complete(first, result); err != nil {
		return Returned, err
	}
	return Returned, l.share(result)
}

// leaderCall is a call on its way through the leader.
type leaderCall struct {
	*Executor
	call   *check.Call
	leader replica.Stopped
}

// attempt makes the call, or a part of it, once.
func (l leaderCall) attempt(r replica.Request) (calls.Result, error) {
	if failure, err := l.around.Admit(l.call); failure != 0 || err != nil {
		return failure, err
	}
	if l.showsIgnored() {
		return l.enterShunning(r)
	}
	return l.enter(r)
}

// Nap has the leader sleep before an attempt, as if it waited in its call.
func (e *Executor) Nap(c *check.Call, length time.Duration) (calls.Result, error) {
	leader, err := e.set.StopLeader()
	if err != nil {
		return 0, err
	}
	return leaderCall{e, c, leader}.enter(replica.Call(sys.Poll, 0, 0, uint64(length.Milliseconds())))
}

func (l leaderCall) enter(r replica.Request) (calls.Result, error) {
	if err := l.leader.Enter(r); err != nil {
		return 0, err
	}
	return l.goThrough()
}

// enterShunning is enter, with the ignored signals blocked for the length of the call.
func (l leaderCall) enterShunning(r replica.Request) (result calls.Result, err error) {
	if err = l.leader.Enter(r); err == nil {
		err = l.shun(r, l.signals.Ignored())
	}
	if err == nil {
		result, err = l.goThrough()
	}
	if err != nil {
		return 0, err
	}
	return result, l.leader.Shun(0)
}

// goThrough makes the call that the leader has entered.
func (l leaderCall) goThrough() (result calls.Result, err error) {
	// A signal may have been held on the way in.
	if err := l.signals.Requeue(l.leader); err != nil {
		return 0, err
	}
	err = l.set.During(replica.Calling, func() (err error) {
		if err = l.leader.Start(); err == nil {
			result, err = l.around.Await(l.call, l.leader)
		}
		return err
	})
	return result, err
}

// share gives every replica the leader's result, and what the call wrote.
func (l leaderCall) share(result calls.Result) error {
	result, err := l.replicate(result)
	if err != nil {
		return err
	}
	if passed, row := l.files.limits.passed, l.call.Row(); passed != nil && row.Proxied() && (!result.Failed() || result.Errno() == unix.EAGAIN) {
		passed[row] = true
	}
	l.leader.Keep(result)
	for _, t := range l.set.Followers() {
		t.Answer(result)
	}
	return nil
}

// replicate gives every replica what the call wrote, and returns the result that they are to get.
func (l leaderCall) replicate(result calls.Result) (calls.Result, error) {
	stored := result
	if result > 0 && l.discards() {
		stored = 0
	}
	taken, err := l.call.Replicate(stored)
	if !taken {
		result = calls.Failure(unix.EFAULT)
	}
	l.call.Note(result)
	return result, err
}

// discards reports whether the call counts bytes that it does not store.
func (l leaderCall) discards() bool {
	args := l.call.Args()
	flags, ok := l.call.Row().MessageFlags()
	if !ok || args[flags]&(unix.MSG_TRUNC|unix.MSG_ERRQUEUE) != unix.MSG_TRUNC || l.call.Nr() != sys.Recvfrom && l.call.Nr() != sys.Recvmsg {
		return false
	}
	socket := tracee.FD(args[0])
	protocol, _ := l.leader.ID().Option(socket, unix.SOL_SOCKET, unix.SO_PROTOCOL)
	kind, _ := l.leader.ID().Option(socket, unix.SOL_SOCKET, unix.SO_TYPE)
	return protocol == unix.IPPROTO_TCP && kind == unix.SOCK_STREAM
}

// RunPart has the leader make a call on behalf of the set's own, which it leaves unanswered. It must run
// inside check.Checker.Within. A signal ends it with EINTR.
func (e *Executor) RunPart(asked check.Asked) (*check.Call, error) {
	c, err := e.ForLeader(asked)
	if err != nil {
		return nil, err
	}
	leader, err := e.set.StopLeader()
	if err != nil {
		return nil, err
	}
	l := leaderCall{e, c, leader}
	result, err := l.attemptUndisturbed(c.Request())
	if err == nil {
		result, err = l.complete(c.Request(), result)
	}
	if err != nil {
		return nil, err
	}
	if result.Interrupted() {
		result = calls.Failure(unix.EINTR)
	}
	_, err = l.replicate(result)
	return c, err
}
