package check

import (
	"errors"

	"tandem/internal/calls"
	"tandem/internal/monitor/replica"
)

// An input is the one kind of call that may be made before it is compared, and only by the monitor.
// The comparison is then owed: whoever makes it must keep its record, for Replay.

// AskedAhead reads the call of a leader that has come alone. It reports false unless that is an input, or a
// write that may be deferred. The record of an input is completed when the call is answered.
func (k *Checker) AskedAhead() (Asked, *calls.Record, bool) {
	k.asked[0] = k.set.Leader().Call()
	row := calls.Lookup(&k.asked[0])
	var isInput bool
	if k.record, isInput = row.NewRecord(&k.asked[0]); isInput {
		return Asked{Row: row, Calls: k.asked[:1], record: &k.record, alone: true}, &k.record, true
	}
	return Asked{Row: row, Calls: k.asked[:1], alone: true}, nil, row.Defers()
}

// IsAhead reports whether only the leader has asked.
func (a *Asked) IsAhead() bool { return a.alone }

var errAhead = errors.New("internal error: the leader was about to make a call that no follower had asked for")

// Replay compares a follower's call with the record of the leader's, and answers it.
func (k *Checker) Replay(r *calls.Record, t *replica.Thread) error {
	if d := k.buffers.checker.Replay(r, t.Call()); d != nil {
		d.Replica = t.Index()
		return &Mismatch{Row: r.Row(), Leader: r.Call(), Difference: d, Note: WentAhead}
	}
	t.Answer(r.Result)
	return nil
}

// WentAhead explains why a report may show the leader somewhere else.
const WentAhead = "replica 0 had been given this input already, and has gone on since"
