package held

import "tandem/internal/tracee"

// A ledger decides whether holding pays. A hand-over costs as much as a dozen opens save, so a program
// whose files mostly need one, say to be mapped, gets another try only now and then.
type ledger struct {
	credit int
	held   int
	most   int // bounds the time of a hand-over, and the monitor's own descriptors
}

const (
	firstCredit, leastCredit, mostCredit = -16, -256, 256

	missedCredit, closedCredit, handedCredit = 1, 4, -64

	// quietCalls is how many calls without an open end a spell of holding.
	quietCalls = 256
)

func (l *ledger) pays() bool { return l.credit > 0 && l.held < l.most }

func (l *ledger) earn(credit int) { l.credit = min(max(l.credit+credit, leastCredit), mostCredit) }

// ledgers has one for what the program opens, and one for what it accepts.
type ledgers struct {
	opened, accepted ledger
	// active means that files are being held, or have been lately.
	active    bool
	sinceOpen int // calls
}

func newLedgers() ledgers {
	return ledgers{opened: ledger{credit: firstCredit, most: 32}, accepted: ledger{credit: firstCredit, most: 256}}
}

func (l *ledgers) of(kind tracee.FileKind) *ledger {
	if kind == tracee.NetworkSocket {
		return &l.accepted
	}
	return &l.opened
}

// IsActive reports whether the leader must bring its reads and writes to the monitor, as they may be for a held file.
func (l *ledgers) IsActive() bool { return l.active }

// Overdraw stops the holding of a kind of file for some time.
func (l *ledgers) Overdraw(kind tracee.FileKind) { l.of(kind).credit = leastCredit }

// CountCall notes a call of any kind. It reports whether the files have been held for so many that the
// leader had better get them.
func (t *Table) CountCall() (stale bool) {
	if t.sinceOpen++; t.sinceOpen > quietCalls && len(t.files) == 0 {
		t.active = false
	}
	return t.sinceOpen > quietCalls && t.active
}
