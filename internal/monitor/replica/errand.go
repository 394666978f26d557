package replica

import (
	"slices"

	"tandem/internal/agent"
	"tandem/internal/calls"
)

// A thread that has posted a call for private memory need not stop for it. The monitor chooses the addresses
// as ever, and sends the thread on an errand: it makes that call at its gate, and comes back with its own.

// keepsPost reports whether a call that has just been claimed can be served in the mailbox.
func (t *Thread) keepsPost() bool {
	t.arrival.Private = slices.Contains(agent.ErrandCalls, t.arrival.Call)
	return !t.arrival.Private || t.is(onErrand) || t.set.handler.HasErrand(t)
}

// ArePosted reports whether every thread of the set waits in its mailbox.
func (s *Set) ArePosted() bool {
	return !slices.ContainsFunc(s.threads, func(t *Thread) bool { return !t.is(posted) })
}

// Errands is Group.Try for a set of which ArePosted is true. A thread whose request is zero stays where it is.
func (s *Set) Errands(build func(*Thread) Request) (got Results, err error) {
	err = s.During(OnErrands, func() error {
		got, err = s.runErrands(s.threads, build)
		return err
	})
	return got, err
}

// Errand is Errands for one posted thread, whatever the others are doing.
func (t *Thread) Errand(r Request) (calls.Result, error) {
	got, err := t.set.runErrands([]*Thread{t}, func(*Thread) Request { return r })
	return got[t.index], err
}

func (s *Set) runErrands(threads []*Thread, build func(*Thread) Request) (got Results, err error) {
	var asked [len(got)]Request
	for _, t := range threads {
		switch r := build(t); {
		case r == Request{} || err != nil:
		case !t.is(posted): // It has come back from an earlier errand with a stop.
			got[t.index], err = Stopped{t}.Try(r)
		default:
			asked[t.index] = t.regs.Call()
			t.leaveMailbox()
			t.marks |= onErrand
			t.mailbox().Send(t.ABI().Encode(r))
		}
	}
	for _, t := range threads {
		if !t.is(onErrand) {
			continue
		}
		for err == nil && t.IsRunning() {
			if err = s.Task.WaitUntil(t.HasNews); err == nil {
				err = t.TakeNews()
			}
		}
		t.marks &^= onErrand
		if err == nil && (t.arrival.Reason != ForCall || asked[t.index] != t.regs.Call()) {
			err = Parted(t.index)
		}
		got[t.index], t.arrival.Private = t.mailbox().Outcome(), true
	}
	return got, err
}
