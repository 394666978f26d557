package journal

import (
	"tandem/internal/agent"
	"tandem/internal/monitor/replica"
)

// A Mark stands for one of the leader's calls.
type Mark struct {
	journal *Journal
	cleared uint64
	end     agent.JournalOffset
}

// Latest returns that of the last call that was added.
func (j *Journal) Latest() Mark { return Mark{j, j.cleared, j.end} }

// Set returns the one that has made the call.
func (m Mark) Set() *replica.Set { return m.journal.set }

// IsChecked reports whether every follower says that it has asked for the same, or none ever will.
func (m Mark) IsChecked() bool {
	j := m.journal
	if m.cleared != j.cleared || j.set.Task.Doomed() {
		return true
	}
	for _, t := range j.set.Followers() {
		if j.exchange(t.Index()).Replayed() < m.end {
			return false
		}
	}
	return true
}
