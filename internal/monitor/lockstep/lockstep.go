// Package lockstep is the rendezvous of one thread set. It releases the threads, waits until all have
// come back, and checks that they came for the same thing after the same number of sync ops. It knows
// them only by interfaces.
package lockstep

import (
	"errors"
	"slices"

	"tandem/internal/agent"
	"tandem/internal/calls"
	"tandem/internal/layout"
	"tandem/internal/monitor/replica"
	"tandem/internal/monitor/task"
)

// Replica is one replica's thread.
type Replica interface {
	Arrival() *replica.Arrival
	// HasNews reports whether TakeNews has anything to do. Whatever makes it true also wakes the task.
	HasNews() bool
	// TakeNews may make the thread arrive.
	TakeNews() error
	// Ops counts the sync ops that it has made.
	Ops() agent.Count
	// IsUnanswered reports whether it stands at a call that it may not make.
	IsUnanswered() bool
	Proceed() error
}

// Followers are told where the leader is, so that none waits for it in the agent for ever.
type Followers interface {
	LeaderArrived()
	// AwaitFollowers follows LeaderArrived if some have yet to come.
	AwaitFollowers()
	LeaderLeaves()
	// LeaderGoesOn undoes LeaderArrived without a release.
	LeaderGoesOn()
}

// Breaker fetches threads that may never come by themselves.
type Breaker interface {
	Due() bool
	// Break may make any of the threads arrive.
	Break() error
}

// Rendezvous is that of one set.
type Rendezvous struct {
	task       *task.Task
	replicas   []Replica // the leader is first
	followers  Followers
	breaker    Breaker
	private    Private
	lead       Lead
	leaderHere bool
	// misled marks the followers that may have been told of a leader which then went on.
	misled [layout.MaxReplicas]bool
}

// New returns the rendezvous of threads that have all stopped.
func New[R Replica](t *task.Task, threads []R, followers Followers, breaker Breaker, private Private, lead Lead) *Rendezvous {
	r := &Rendezvous{task: t, followers: followers, breaker: breaker, private: private, lead: lead}
	for _, thread := range threads {
		r.replicas = append(r.replicas, thread)
	}
	return r
}

var errUnanswered = errors.New("internal error: a replica was about to make a call that had not been checked")

// Release lets all threads go on, or else none.
func (r *Rendezvous) Release() error {
	if slices.ContainsFunc(r.replicas, Replica.IsUnanswered) {
		return errUnanswered
	}
	r.leaderHere = false
	clear(r.misled[:])
	r.followers.LeaderLeaves()
	for _, t := range r.replicas {
		if err := t.Proceed(); err != nil {
			return err
		}
	}
	return nil
}

func isRunning(t Replica) bool { return t.Arrival().Reason == replica.Running }

func (r *Rendezvous) anyRunning() bool { return slices.ContainsFunc(r.replicas, isRunning) }

// isBreakDue waits for followers that are behind: they are not in the leader's loop yet.
func (r *Rendezvous) isBreakDue() bool { return r.breaker.Due() && !r.anyBehind() }

func (r *Rendezvous) hasNews() bool {
	return r.isBreakDue() || slices.ContainsFunc(r.replicas, Replica.HasNews) || r.IsOutOfStep()
}

// Gather waits until every thread has arrived, and returns what for. If they have not all come for the
// same thing, the error is a replica.Parted, as soon as that is certain.
func (r *Rendezvous) Gather(addresses calls.Addresses) (replica.Reason, error) {
	for r.anyRunning() {
		if err := r.task.WaitUntil(r.hasNews); err != nil {
			return 0, err
		}
		for _, t := range r.replicas {
			if !t.HasNews() {
				continue
			}
			if err := r.after(t.TakeNews()); err != nil {
				return 0, err
			}
		}
		if r.IsOutOfStep() {
			if err := r.after(nil); err != nil {
				return 0, err
			}
		}
		if r.isBreakDue() {
			if err := r.after(r.breaker.Break()); err != nil {
				return 0, err
			}
		}
		if r.leaderHere && r.anyRunning() {
			r.followers.AwaitFollowers()
		}
	}
	return r.replicas[0].Arrival().Reason, r.compare(addresses)
}

// after follows anything that may have made a thread arrive.
func (r *Rendezvous) after(failed error) error {
	if failed != nil {
		return failed
	}
	if err := r.catchUp(); err != nil {
		return err
	}
	if err := r.servePrivate(); err != nil {
		return err
	}
	if i := slices.IndexFunc(r.replicas, func(t Replica) bool { return t.Arrival().Reason.Parts() }); i >= 0 {
		return replica.Parted(i)
	}
	if err := r.goAhead(); err != nil {
		return err
	}
	if !r.leaderHere && !isRunning(r.replicas[0]) {
		r.leaderHere = true
		r.followers.LeaderArrived()
	}
	return r.CheckCounts()
}

// CheckCounts finds a follower that has arrived before an op that the leader has made. The leader may
// never arrive then, so the watchdog asks too.
func (r *Rendezvous) CheckCounts() error {
	for i, t := range r.replicas[1:] {
		if !isRunning(t) && !t.Arrival().IsPrivate() && t.Ops() != r.replicas[0].Ops() {
			return replica.Parted(i + 1)
		}
	}
	return nil
}
