// Package journal remembers the calls that a leader has had answered before its followers asked. Each
// follower gets the inputs in memory of its own, and checks them as it comes to them. It brings a deferred
// write to the monitor. The leader's next rendezvous waits until all have caught up.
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

// MostAhead is how many calls a leader can have between two rendezvous.
const MostAhead = 128

// Journal is that of one set.
type Journal struct {
	set     *replica.Set
	checker *check.Checker
	entries []entry
	texts   []byte
	end     agent.JournalOffset
	cleared uint64 // times
	writes  []int  // the entries that are deferred writes, from the oldest that some follower has yet to confirm
}

// entry is the monitor's own account. Only the results are taken from a follower's journal, for that follower.
type entry struct {
	calls.Record
	write      *check.Deferred // if it is no input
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

// HasRoom reports whether a record then fits, whatever the call returns. That of a write is nil.
func (j *Journal) HasRoom(r *calls.Record) bool {
	if r == nil {
		return j.end.Fits(0)
	}
	return j.end.Fits(r.MostBytes())
}

// AddWrite tells the followers that they must bring a call to the monitor, which the leader made after so many ops.
func (j *Journal) AddWrite(write *check.Deferred, ops agent.Count) {
	e := entry{Record: calls.Record{Nr: write.Call().Nr}, write: write, ops: ops, start: j.end}
	for _, t := range j.set.Followers() {
		e.end = j.exchange(t.Index()).JournalWrite(j.end)
	}
	j.writes, j.entries, j.end = append(j.writes, len(j.entries)), append(j.entries, e), e.end
	j.set.AwaitWrites(true)
}

// owedBy returns the first write that a follower has yet to confirm, or nil. Its own word does not count for that.
func (j *Journal) owedBy(index int) *entry {
	for _, i := range j.writes {
		if e := &j.entries[i]; e.write.Awaits(index) {
			return e
		}
	}
	return nil
}

// OwesWrite reports whether there is one.
func (j *Journal) OwesWrite(index int) bool { return j.owedBy(index) != nil }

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

// IsBehind reports whether a follower has calls left to check.
func (j *Journal) IsBehind(index int) bool {
	return index > 0 && j.end > 0 && (j.exchange(index).Replayed() < j.end || j.owedBy(index) != nil)
}

// Strayed is a follower that has not come for the leader's next call.
type Strayed struct {
	Index   int
	Leaders calls.Call
	Note    string // why the leader is elsewhere
}

func (s *Strayed) Error() string { return replica.Parted(s.Index).Error() }

// Replay judges a follower that is behind and has arrived, by its next entry, and answers it.
func (j *Journal) Replay(index int) error {
	t, e := j.set.Threads()[index], j.nextOf(index)
	if e == nil {
		return &report.Divergence{Kind: report.Sync, Cause: "The agent's memory is corrupt.",
			Summary: fmt.Sprintf("replica %d has lost its place among the calls of replica 0", index)}
	}
	var err error
	switch arrival := t.Arrival(); {
	case arrival.Reason == replica.ForCall && arrival.Call == e.Nr && t.Ops() == e.ops:
		err = j.answer(e, t)
	case e.write != nil:
		err = &Strayed{index, e.write.Call(), check.WasDeferred}
	default:
		err = &Strayed{index, e.Call(), check.WentAhead}
	}
	if err == nil {
		j.exchange(index).SetReplayed(e.end)
	}
	return err
}

// nextOf returns the entry at which a follower says that it stands, unless it has skipped a write or gone back to one.
func (j *Journal) nextOf(index int) *entry {
	at, owed := j.exchange(index).Replayed(), j.owedBy(index)
	i, found := slices.BinarySearchFunc(j.entries, at, func(e entry, at agent.JournalOffset) int { return int(e.start - at) })
	if !found || owed != nil && at > owed.start || j.entries[i].write != nil && &j.entries[i] != owed {
		return nil
	}
	return &j.entries[i]
}

func (j *Journal) answer(e *entry, t *replica.Thread) error {
	if e.write == nil {
		e.Results = e.results[t.Index()]
		return j.checker.Replay(&e.Record, t)
	}
	if err := j.checker.Confirm(e.write, t); err != nil {
		return err
	}
	if e.write.IsConfirmed() {
		j.writes = slices.Delete(j.writes, 0, 1)
		j.set.AwaitWrites(len(j.writes) > 0)
	}
	return nil
}

// Clear runs when all threads have come to a rendezvous.
func (j *Journal) Clear() {
	if j.end == 0 {
		return
	}
	j.cleared++
	j.entries, j.texts, j.end = j.entries[:0], j.texts[:0], 0
	for _, t := range j.set.Followers() {
		j.exchange(t.Index()).ClearJournal()
	}
}
