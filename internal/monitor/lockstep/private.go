package lockstep

import (
	"slices"

	"tandem/internal/monitor/replica"
)

// Private makes the calls that concern only one replica's own memory. For as long as all replicas ask
// for the same, those calls meet like any other: threads then get their memory in one order, and its
// addresses correspond. From the first difference on, each is made as soon as it is asked for.
type Private interface {
	// Meet reports whether there has been no difference yet.
	Meet() bool
	// Alike reports whether threads that have all come for a private call ask for the same.
	Alike() bool
	// Serve answers one thread's call, unless that is no longer private.
	Serve(index int) error
}

func isAtPrivate(t Replica) bool { return t.Arrival().IsPrivate() }

// IsOutOfStep reports whether a thread stands at a private call that it is to make alone. The leader's
// sync ops can bring that about with no event, so the watchdog asks too.
func (r *Rendezvous) IsOutOfStep() bool {
	if !slices.ContainsFunc(r.replicas, isAtPrivate) {
		return false
	}
	elsewhere := func(t Replica) bool {
		return !isRunning(t) && (!isAtPrivate(t) || t.Ops() != r.replicas[0].Ops())
	}
	for i, t := range r.replicas {
		if isAtPrivate(t) && r.lead.IsBehind(i) {
			return true // The leader has gone past here without it.
		}
	}
	return !r.private.Meet() || slices.ContainsFunc(r.replicas, elsewhere) || !r.anyRunning() && !r.private.Alike()
}

// servePrivate lets the threads that are out of step go on.
func (r *Rendezvous) servePrivate() error {
	if r.IsOutOfStep() {
		for i, t := range r.replicas {
			if !isAtPrivate(t) {
				continue
			}
			if err := r.serve(i); err != nil {
				return err
			}
		}
	}
	for i, t := range r.replicas {
		if r.misled[i] && t.Arrival().Reason == replica.NoRecord {
			r.misled[i] = false
			if err := t.Proceed(); err != nil {
				return err
			}
		}
	}
	return nil
}

func (r *Rendezvous) serve(index int) error {
	t := r.replicas[index]
	if err := r.private.Serve(index); err != nil || t.IsUnanswered() {
		return err
	}
	if index == 0 && r.leaderHere {
		r.leaderHere = false
		r.followers.LeaderGoesOn()
		for i := 1; i < len(r.replicas); i++ {
			r.misled[i] = true
		}
	}
	return t.Proceed()
}
