package replica

import (
	"slices"

	"tandem/internal/agent"
	"tandem/internal/agent/abi"
	"tandem/internal/calls"
)

// A thread whose code is patched can come to a rendezvous without a ptrace stop: it posts its call in
// its mailbox, and waits in the agent. The monitor then knows the call and can answer it.

// terms is what the threads are told in their mailboxes.
type terms struct {
	mailboxes          bool // the agent takes their calls
	holding            bool // the monitor is likely to open and close files for them
	writesWait         bool // for the followers, so the monitor must notice when one comes
	polling            Polling
	allowed, withdrawn calls.Kinds // what they may do in process, and what the leader no longer may
}

// Polling says whether the monitor watches a set's mailboxes.
type Polling uint8

// The kinds of polling.
const (
	NotPolled     Polling = iota
	Polled                // from the one core that there is
	PolledClosely         // from a core of its own, so an answer is near
)

func (t *Thread) mailbox() *agent.Mailbox { return t.set.ring.Mailbox(t.index) }

// HasMailboxes reports whether the threads can post calls, and make some in process.
func (s *Set) HasMailboxes() bool { return s.mailboxes }

// IsPosted reports whether the thread has come to the rendezvous in its mailbox.
func (t *Thread) IsPosted() bool { return t.is(posted) }

// Offer sets the terms for threads that are about to be released.
func (s *Set) Offer(allowed calls.Kinds, polling Polling) {
	s.allowed, s.withdrawn, s.polling = allowed, 0, polling
	s.offer(false)
}

// ExpectHolding says, before an Offer, whether it pays the leader to post its opens and closes.
func (s *Set) ExpectHolding(likely bool) { s.holding = likely }

// AwaitWrites says whether writes of the leader's wait for the followers.
func (s *Set) AwaitWrites(some bool) {
	if s.writesWait = some; s.polling == NotPolled {
		s.offer(!s.Leader().IsRunning())
	}
}

// Allows reports whether the threads were released with leave to make some kind of call in process.
func (s *Set) Allows(kinds calls.Kinds) bool { return s.allowed&kinds != 0 }

// Withdraw makes the leader bring some kinds of call to the monitor, even if it is running. That is
// enough for the followers to do so too.
func (s *Set) Withdraw(kinds calls.Kinds) {
	s.withdrawn |= kinds
	s.offer(!s.Leader().IsRunning())
}

// ChangePolling is Offer for a leader that is about to go on alone.
func (s *Set) ChangePolling(polling Polling) {
	s.polling = polling
	s.offer(false)
}

// StopPolling tells the threads that a post will not be noticed by itself.
func (s *Set) StopPolling() {
	s.polling = NotPolled
	s.offer(!s.Leader().IsRunning())
	s.Task.Wake() // They may have posted under the old terms.
}

// AwaitFollowers runs when the leader has arrived before them. The monitor has looked in their
// mailboxes for the last time, unless it polls.
func (s *Set) AwaitFollowers() {
	if s.AnswerIsNear(false); s.polling == NotPolled {
		s.offer(true)
	}
}

// offer tells the threads whether the monitor will notice a post. It always looks when the leader
// arrives, so until then followers can post whether it polls or not, unless a write waits for them.
func (s *Set) offer(leaderHere bool) {
	if !s.mailboxes {
		return
	}
	for _, t := range s.threads {
		terms := agent.Terms{Spin: s.polling == PolledClosely, Allowed: s.allowed}
		switch {
		case !t.IsLeader() && (s.polling != NotPolled || !leaderHere && !s.writesWait):
			terms.Open = abi.FollowerPosts
		case s.polling != NotPolled && s.holding:
			terms.Open = abi.HolderPosts
		case s.polling != NotPolled:
			terms.Open = abi.LeaderPosts
		}
		if s.polling != NotPolled && s.allowed&calls.Discards != 0 {
			terms.Open |= abi.MemoryPosts
		}
		if t.IsLeader() {
			terms.Allowed &^= s.withdrawn
		} else {
			terms.Allowed &^= s.withdrawn & calls.Discards // They have no record to go by.
		}
		t.mailbox().Offer(terms)
	}
}

func (t *Thread) hasPost() bool { return t.IsRunning() && t.set.mailboxes && t.mailbox().HasPost() }

// HasPost reports whether a thread that the set waits for has posted a call.
func (s *Set) HasPost() bool {
	return (s.phase == Gathering || s.phase == Routine || s.phase == OnErrands) && slices.ContainsFunc(s.threads, (*Thread).hasPost)
}

// MayStopSoon reports whether the thread is inside a call, or is running and has recently stopped for one.
func (t *Thread) MayStopSoon() bool {
	const recently = 8
	return t.sinceStop < recently && (t.IsRunning() || !t.set.IsMeeting() && !t.is(posted))
}

// TakePost is TakeNews, unless that might wait. It reports whether the thread has any.
func (t *Thread) TakePost() bool {
	if !t.hasEvent() {
		t.takePost()
	}
	return t.hasEvent() || !t.IsRunning()
}

// takePost brings a thread that has posted a call to the rendezvous.
func (t *Thread) takePost() {
	if !t.hasPost() {
		return
	}
	// A leader may be served alone. If it is not, AwaitFollowers tells it so.
	how, alone := abi.MailServed, t.set.writesWait
	if t.IsLeader() {
		alone = calls.GoesAhead(t.ABI().Asked(t.mailbox().Peek()).Nr)
	}
	if t.set.ring.Exchange(t.index).Fetch(); !alone && slices.ContainsFunc(t.set.threads, func(other *Thread) bool { return other != t && other.IsRunning() }) {
		how = abi.MailClaimed
	}
	number, args, ok := t.mailbox().Claim(how)
	if !ok {
		return
	}
	t.regs.Ask(number, args)
	t.marks |= posted
	t.sinceStop++
	t.takeInline()
	t.recallMask()
	t.arrival.Reason, t.arrival.InProcess = ForCall, false
	t.noteCall()
	if !t.keepsPost() {
		t.sinceStop = 0
		t.reply()
	}
}

// AnswerIsNear tells the threads that have posted whether to wait on their cores, or to yield them.
func (s *Set) AnswerIsNear(near bool) {
	how := abi.MailClaimed
	if near {
		how = abi.MailServed
	}
	s.expect(how)
}

// Park tells them to sleep.
func (s *Set) Park() { s.expect(abi.MailParked) }

func (s *Set) expect(how abi.State) {
	for _, t := range s.threads {
		if t.is(posted) {
			t.mailbox().Expect(how)
		}
	}
}

func (t *Thread) leaveMailbox() {
	t.arrival.Reason = Running
	t.marks &^= dirty | posted
}

// reply lets a posted thread go on.
func (t *Thread) reply() {
	t.leaveMailbox()
	if t.regs.Returned() {
		t.mailbox().Answer(calls.Result(t.regs.Result()), t.inline.delivered)
		t.inline.delivered = 0
	} else {
		t.mailbox().Decline()
	}
}

func (s *Set) takeFromMailboxes(threads []*Thread) error {
	s.FlushInline()
	for _, t := range threads {
		if t.is(posted) {
			t.sinceStop = 0
			t.mailbox().Decline()
		}
	}
	// The watchdog must see a replica that never comes.
	return s.During(Stopping, func() error {
		for _, t := range threads {
			if err := t.awaitDeclined(); err != nil {
				return err
			}
		}
		// A thread that is out of its mailbox can run on before it stops.
		for _, t := range s.Followers() {
			if t.Ops() != s.Leader().Ops() {
				return Parted(t.index)
			}
		}
		return nil
	})
}

// awaitDeclined waits for a thread to stop at the call that it had posted.
func (t *Thread) awaitDeclined() error {
	if !t.is(posted) {
		return nil
	}
	before := t.regs
	for t.leaveMailbox(); t.IsRunning(); {
		if err := t.sortNext(); err != nil {
			return err
		}
	}
	if t.arrival.Reason != ForCall || t.regs.Call() != before.Call() {
		return Parted(t.index)
	}
	if before.Returned() {
		t.Answer(calls.Result(before.Result()))
	}
	return nil
}
