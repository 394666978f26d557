package lockstep

import (
	"cmp"
	"slices"

	"tandem/internal/monitor/replica"
)

// Lead lets the leader have its answer as soon as it asks. Followers check its calls as they catch up, and
// none counts as having arrived until it has.
type Lead interface {
	// Serve answers the call of a leader that has come first, if that may be done.
	Serve() (bool, error)
	// IsBehind reports whether a replica has calls left to check.
	IsBehind(index int) bool
	// Replay checks one that has arrived against the next of those, and answers it.
	Replay(index int) error
	// Stay follows when a thread has been let go alone. It may wait a moment for that to arrive again. No other set runs meanwhile.
	Stay(index int)
	// Replayed follows some replays, before any other set runs. It makes the calls that were waiting for them.
	Replayed() error
}

// NoLead keeps the leader in step.
type NoLead struct{}

// Serve implements Lead.
func (NoLead) Serve() (bool, error) { return false, nil }

// IsBehind implements Lead.
func (NoLead) IsBehind(int) bool { return false }

// Replay implements Lead.
func (NoLead) Replay(index int) error { return replica.Parted(index) }

// Stay implements Lead.
func (NoLead) Stay(int) {}

// Replayed implements Lead.
func (NoLead) Replayed() error { return nil }

func (r *Rendezvous) anyBehind() bool {
	for i := range r.replicas {
		if r.lead.IsBehind(i) {
			return true
		}
	}
	return false
}

// catchUp lets the followers go on that have come to the monitor with a call that the leader has had.
func (r *Rendezvous) catchUp() error {
	for i := range r.replicas {
		if !r.needsReplay(i) {
			continue
		}
		// What all replicas have asked for is made, even if a later call differs.
		if err := cmp.Or(r.replay(i), r.lead.Replayed()); err != nil {
			return err
		}
	}
	return nil
}

func (r *Rendezvous) needsReplay(index int) bool {
	t := r.replicas[index]
	return !isRunning(t) && !t.Arrival().IsPrivate() && !t.Arrival().Reason.Parts() && r.lead.IsBehind(index)
}

func (r *Rendezvous) replay(index int) error {
	for ; r.needsReplay(index); r.lead.Stay(index) {
		if err := r.lead.Replay(index); err != nil {
			return err
		}
		if err := r.replicas[index].Proceed(); err != nil {
			return err
		}
	}
	return nil
}

// goAhead lets a leader that has just come for a call go on, unless a follower is there too.
func (r *Rendezvous) goAhead() error {
	for ; r.isLeaderFirst(); r.lead.Stay(0) {
		if served, err := r.lead.Serve(); !served || err != nil {
			return err
		}
		if err := r.replicas[0].Proceed(); err != nil {
			return err
		}
	}
	return nil
}

func (r *Rendezvous) isLeaderFirst() bool {
	a, followers := r.replicas[0].Arrival(), r.replicas[1:]
	isNear := func(t Replica) bool { return !isRunning(t) || t.HasNews() }
	return !r.leaderHere && a.Reason == replica.ForCall && !a.IsPrivate() && len(followers) > 0 && !slices.ContainsFunc(followers, isNear)
}
