package replica

import (
	"iter"
	"slices"

	"tandem/internal/calls"
	"tandem/internal/layout"
	"tandem/internal/tracee"
)

// Group is some threads of one set, all of them Stopped.
type Group struct{ threads []*Thread }

// Stop takes every thread of a set that has gathered out of its mailbox, if it is there. Such a thread
// stops at its call after all, and keeps any answer that it has been given. A leader that has been
// permitted its call makes that first.
func (s *Set) Stop() (Group, error) { return s.stop(s.threads) }

// StopFollowers is Stop for those alone.
func (s *Set) StopFollowers() (Group, error) { return s.stop(s.Followers()) }

// StopOne is Stop for one thread that has arrived, whatever the others are doing.
func (s *Set) StopOne(index int) (Group, error) {
	if t := s.threads[index]; t.IsRunning() || t.event.Stop == nil {
		return Group{}, ErrNotStopped
	}
	return Group{s.threads[index : index+1]}, nil
}

// StopLeader is Stop for that alone.
func (s *Set) StopLeader() (Stopped, error) {
	if _, err := s.stop(s.threads[:1]); err != nil {
		return Stopped{}, err
	}
	return Stopped{s.Leader()}, nil
}

func (s *Set) stop(threads []*Thread) (Group, error) {
	err := s.makePermitted()
	if err == nil && slices.ContainsFunc(threads, (*Thread).IsPosted) {
		err = s.takeFromMailboxes(threads)
	}
	if err == nil && slices.ContainsFunc(threads, func(t *Thread) bool { return t.event.Stop == nil }) {
		err = ErrNotStopped
	}
	if err != nil {
		return Group{}, err
	}
	return Group{threads}, nil
}

// makePermitted has the leader make the call that it was left with, as the monitor has another use for it first.
func (s *Set) makePermitted() error {
	leader := Stopped{s.Leader()}
	if !leader.is(permitted) {
		return nil
	}
	leader.marks &^= permitted
	result, err := leader.Try(leader.regs.Call())
	leader.Answer(result)
	return err
}

// Born waits for the first stop of each of a new set's threads.
func (s *Set) Born() (Group, error) {
	for _, t := range s.threads {
		stopped, err := t.Next()
		if err == nil && stopped.Cause() == tracee.JobStopped {
			// Born into a stopped process: it must not run before the others do.
			if err = s.handler.Absorb(stopped, tracee.Run); err == nil {
				_, err = t.Next()
			}
		}
		if err != nil {
			return Group{}, err
		}
	}
	return Group{s.threads}, nil
}

// Set returns the one that the threads belong to.
func (g Group) Set() *Set { return g.threads[0].set }

// Len returns their number.
func (g Group) Len() int { return len(g.threads) }

// Leader returns the first thread of a whole set.
func (g Group) Leader() Stopped { return Stopped{g.threads[0]} }

// Followers returns the rest.
func (g Group) Followers() Group { return Group{g.threads[1:]} }

// All yields the threads in order.
func (g Group) All() iter.Seq[Stopped] {
	return func(yield func(Stopped) bool) {
		for _, t := range g.threads {
			if !yield(Stopped{t}) {
				return
			}
		}
	}
}

// Each runs do on every thread in turn, up to the first error.
func (g Group) Each(do func(Stopped) error) error {
	for _, t := range g.threads {
		if err := do(Stopped{t}); err != nil {
			return err
		}
	}
	return nil
}

// Results holds one result for each replica.
type Results [layout.MaxReplicas]calls.Result

// Try makes a call in each of the threads, side by side.
func (g Group) Try(build func(*Thread) Request) (got Results, err error) {
	if err := g.Each(func(t Stopped) error { return t.begin(build(t.thread)) }); err != nil {
		return got, err
	}
	err = g.Each(func(t Stopped) (err error) {
		got[t.index], err = t.Finish()
		return err
	})
	return got, err
}

// Do is Try for calls that the monitor cannot do without.
func (g Group) Do(build func(*Thread) Request) error {
	if g.Len() > 0 && g.Set().process.LocksFuture {
		return g.Each(func(t Stopped) error { return t.Do(build(t.thread)) })
	}
	got, err := g.Try(build)
	for _, t := range g.threads {
		if err == nil && got[t.index].Failed() {
			err = t.failed(build(t).Nr, got[t.index])
		}
	}
	return err
}
