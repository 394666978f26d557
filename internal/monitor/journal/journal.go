// Package journal remembers the inputs that a leader has been served before its followers asked. Each
// follower gets them in memory of its own, and checks them as it comes to them. The leader's next
// rendezvous, and so its next effect, waits until all have.
package journal

import (
	"fmt"
	"slices"

	"tandem/internal/agent"
	"tandem/internal/calls"
	"tandem/internal/layout"
	"tandem/internal/monitor/check"
	"tandem/internal/monitor/replica"
	"tandem/internal/report"
)

// MostAhead is how many inputs a leader can have between two rendezvous.
const MostAhead = 128

// Journal is that of one set.
type Journal struct {
	set     *replica.Set
	checker *check.Checker
	entries []entry
	texts   []byte
	end     agent.JournalOffset
}

// entry is the monitor's own account. Only the results are taken from a follower's journal, for that follower.
type entry struct {
	calls.Record
	ops        agent.Count
	start, end agent.JournalOffset
	results    [layout.MaxReplicas][]byte
}

// New returns an empty one.
func New(set *replica.Set, checker *check.Checker) *Journal {
	return &Journal{set: set, checker: checker}
}

func (j *Journal) exchange(index int) *agent.Exchange { return j.set.Ring().Exchange(index) }

// IsOpen reports whether the leader may go further ahead.
func (j *Journal) IsOpen() bool {
	return j.set.HasMailboxes() && j.exchange(0) != nil && len(j.entries) < MostAhead
}

// HasRoom reports whether a record then fits, whatever the call returns.
func (j *Journal) HasRoom(r *calls.Record) bool { return j.end.Fits(r.MostBytes()) }

// Add gives the followers the record of a call that the leader made after so many ops.
func (j *Journal) Add(r *calls.Record, ops agent.Count) {
	j.entries = append(j.entries, entry{Record: *r, ops: ops, start: j.end})
	e := &j.entries[len(j.entries)-1]
	for _, t := range j.set.Followers() {
		e.end, e.results[t.Index()] = j.exchange(t.Index()).Journal(j.end, r, ops)
	}
	j.texts = append(j.texts, r.Text...)
	j.end, e.Text = e.end, j.texts[len(j.texts)-len(r.Text):]
}

// IsBehind reports whether a follower has inputs left to check.
func (j *Journal) IsBehind(index int) bool {
	return index > 0 && j.end > 0 && j.exchange(index).Replayed() < j.end
}

// Strayed is a follower that has not come for the leader's next input.
type Strayed struct {
	Index   int
	Leaders calls.Call
}

func (s *Strayed) Error() string { return replica.Parted(s.Index).Error() }

// Replay judges a follower that is behind and has arrived, by its next input, and answers it.
func (j *Journal) Replay(index int) error {
	t, at := j.set.Threads()[index], j.exchange(index).Replayed()
	i := slices.IndexFunc(j.entries, func(e entry) bool { return e.start == at })
	if i < 0 {
		return &report.Divergence{Kind: report.Sync, Cause: "The agent's memory is corrupt.",
			Summary: fmt.Sprintf("replica %d has lost its place among the inputs of replica 0", index)}
	}
	e := &j.entries[i]
	if arrival := t.Arrival(); arrival.Reason != replica.ForCall || arrival.Call != e.Nr || t.Ops() != e.ops {
		return &Strayed{index, e.Call()}
	}
	e.Results = e.results[index]
	if err := j.checker.Replay(&e.Record, t); err != nil {
		return err
	}
	j.exchange(index).SetReplayed(e.end)
	return nil
}

// Clear runs when all threads have come to a rendezvous.
func (j *Journal) Clear() {
	if j.end == 0 {
		return
	}
	j.entries, j.texts, j.end = j.entries[:0], j.texts[:0], 0
	for _, t := range j.set.Followers() {
		j.exchange(t.Index()).ClearJournal()
	}
}
