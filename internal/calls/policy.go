package calls

import "tandem/internal/guest/sys"

// Policy says who checks a call.
type Policy string

// The policies.
const (
	Strict   Policy = "strict"   // the monitor checks every call, and the leader makes it
	Balanced Policy = "balanced" // the replicas check the calls that touch nothing outside
	Fast     Policy = "fast"     // and those on descriptors that are already open
)

// Policies lists the values that users may name, the default first.
var Policies = []Policy{Balanced, Strict, Fast}

// Kinds is a set of kinds of calls that the agent can make in process.
type Kinds uint8

// The kinds.
const (
	Queries    Kinds = 1 << iota // time and ids
	Scheduling                   // yield, and private futexes
	Masks                        // the signal mask
	Transfers                    // reads, writes and waits on open descriptors
	// Discards give the kernel back pages of anonymous memory. They have no script: each replica makes its own, unseen by the others.
	Discards
)

// InProcess returns the kinds of calls that the policy leaves to the replicas.
func (p Policy) InProcess() Kinds {
	switch p {
	case Balanced:
		return Queries | Scheduling | Masks | Discards
	case Fast:
		return Queries | Scheduling | Masks | Discards | Transfers
	}
	return 0
}

// kind returns the kind of a row's call, if it has one.
func (r *Row) kind(nr Number) Kinds {
	switch {
	case r.Who != Leader || r.Class == Effect:
		return 0
	case r.Class != Local:
		return Transfers
	case nr == sys.Futex || nr == sys.SchedYield:
		return Scheduling
	case nr == sys.RtSigprocmask:
		return Masks
	}
	return Queries
}
