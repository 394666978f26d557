package lockstep

import (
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
	// Replayed follows as soon as that has been let go. It makes the call, if that was waiting for it.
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
	for i, t := range r.replicas {
		if a := t.Arrival(); isRunning(t) || a.IsPrivate() || a.Reason.Parts() || !r.lead.IsBehind(i) {
			continue
		}
		if err := r.lead.Replay(i); err != nil {
			return err
		}
		if err := t.Proceed(); err != nil {
			return err
		}
		if err := r.lead.Replayed(); err != nil {
			return err
		}
	}
	return nil
}

// goAhead lets a leader that has just come for a call go on, unless a follower is there too.
func (r *Rendezvous) goAhead() error {
	leader, followers := r.replicas[0], r.replicas[1:]
	isNear := func(t Replica) bool { return !isRunning(t) || t.HasNews() }
	if a := leader.Arrival(); r.leaderHere || a.Reason != replica.ForCall || a.IsPrivate() || len(followers) == 0 || slices.ContainsFunc(followers, isNear) {
		return nil
	}
	if served, err := r.lead.Serve(); !served || err != nil {
		return err
	}
	return leader.Proceed()
}
