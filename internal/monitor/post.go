package monitor

import (
	"slices"

	"tandem/internal/agent"
	"tandem/internal/agent/abi"
	"tandem/internal/calls"
)

// A thread whose code is patched can come to a rendezvous without a ptrace stop: it posts its call
// in its mailbox, and waits in the agent. The monitor then knows the call and can answer it, but
// must land the thread before it touches its registers or has it run anything.

func (t *thread) mailbox() *agent.Mailbox { return t.set.ring.Mailbox(t.replica) }

func (s *set) hasMailboxes() bool { return s.ring != nil && s.takesCalls() }

// offerTerms tells the threads whether the monitor will notice a post. It always looks when the
// leader arrives, so until then followers can post whether it listens or not.
func (s *set) offerTerms(leaderHere bool) {
	if !s.hasMailboxes() {
		return
	}
	for _, t := range s.threads {
		terms := agent.Terms{Spin: s.pace.heard && s.m.cores.several, Allowed: s.allowed}
		switch {
		case t.replica > 0 && (s.pace.heard || !leaderHere):
			terms.Open = abi.FollowerPosts
		case s.pace.heard:
			terms.Open = abi.LeaderPosts
		}
		if t.replica == 0 {
			terms.Allowed &^= s.withdrawn
		}
		t.mailbox().Offer(terms)
	}
}

func (t *thread) hasPost() bool {
	return t.isRunning() && t.set.hasMailboxes() && t.mailbox().HasPost()
}

func (s *set) hasPost() bool {
	return s.meeting && !s.landing && slices.ContainsFunc(s.threads, (*thread).hasPost)
}

// takePost brings a thread that has posted a call to the rendezvous.
func (t *thread) takePost() error {
	if !t.hasPost() {
		return nil
	}
	how := abi.MailServed
	if slices.ContainsFunc(t.set.threads, func(other *thread) bool { return other != t && other.isRunning() }) {
		how = abi.MailClaimed
	}
	nr, args, ok := t.mailbox().Claim(how)
	if !ok {
		return nil
	}
	t.regs.Replace(uint64(nr), args)
	t.posted = true
	t.sinceStop++
	t.takeInline()
	t.recallMask()
	return t.arrive(forCall)
}

// expect tells the threads that have posted how to wait.
func (s *set) expect(how abi.State) {
	for _, t := range s.threads {
		if t.posted {
			t.mailbox().Expect(how)
		}
	}
}

// reply lets a posted thread go on.
func (t *thread) reply() {
	t.arrival, t.stale, t.posted = running, false, false
	if t.regs.Returned() {
		t.mailbox().Answer(calls.Result(t.regs.Result()), t.cargo.delivered)
		t.cargo.delivered = 0
	} else {
		t.mailbox().Decline()
	}
}

// land has those of the threads that have posted their call stop at it after all. One that has been
// given its answer keeps that. The monitor may then use any of them as it likes.
func (s *set) land(threads []*thread) error {
	if err := s.settleClose(); err != nil {
		return err
	}
	if !slices.ContainsFunc(threads, func(t *thread) bool { return t.posted }) {
		return nil
	}
	s.unload()
	// The watchdog must see a replica that never comes.
	s.meeting, s.landing = true, true
	defer func() { s.landing = false; s.endMeeting() }()
	for _, t := range threads {
		if t.posted {
			t.sinceStop = 0
			t.mailbox().Decline()
		}
	}
	return each(threads, (*thread).land)
}

func (t *thread) land() error {
	if !t.posted {
		return nil
	}
	before := t.regs
	t.arrival, t.stale, t.posted = running, false, false
	for t.isRunning() {
		event, err := t.next()
		if err == nil {
			err = t.stopped(event)
		}
		if err != nil {
			return err
		}
	}
	if t.arrival != forCall || t.regs.Args() != before.Args() || !before.Returned() && t.regs.Number() != before.Number() {
		return t.set.parted(t)
	}
	if before.Returned() {
		t.answer(calls.Result(before.Result()))
	}
	return nil
}
