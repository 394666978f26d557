package held

// ledger decides whether holding pays. A hand-over costs as much as a dozen opens save, so a program
// whose files mostly need one, say to be mapped, gets another try only now and then.
type ledger struct {
	credit int
	// active means that files are being held, or have been lately.
	active    bool
	sinceOpen int // calls
}

const (
	firstCredit, leastCredit, mostCredit = -16, -256, 256

	missedCredit, closedCredit, handedCredit = 1, 4, -64

	// quietCalls is how many calls without an open end a spell of holding.
	quietCalls = 256
)

func (l *ledger) pays() bool { return l.credit > 0 }

func (l *ledger) earn(credit int) { l.credit = min(max(l.credit+credit, leastCredit), mostCredit) }

// IsActive reports whether the leader must bring its reads and writes to the monitor, as they may be for a held file.
func (l *ledger) IsActive() bool { return l.active }

// CountCall notes a call of any kind. It reports whether the files have been held for so many that the
// leader had better get them.
func (t *Table) CountCall() (stale bool) {
	if t.sinceOpen++; t.sinceOpen > quietCalls && len(t.files) == 0 {
		t.active = false
	}
	return t.sinceOpen > quietCalls && t.active
}
