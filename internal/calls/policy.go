package calls

import "golang.org/x/sys/unix"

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
)

// InProcess returns the kinds of calls that the policy leaves to the replicas.
func (p Policy) InProcess() Kinds {
	switch p {
	case Balanced:
		return Queries | Scheduling | Masks
	case Fast:
		return Queries | Scheduling | Masks | Transfers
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
	case nr == unix.SYS_FUTEX || nr == unix.SYS_SCHED_YIELD:
		return Scheduling
	case nr == unix.SYS_RT_SIGPROCMASK:
		return Masks
	}
	return Queries
}

// Proxied reports whether the monitor may make a call itself, on a duplicate of the descriptor
// in its first argument. Whether it does depends on the file and on the other arguments.
func (n Number) Proxied() bool {
	switch n {
	case unix.SYS_READ, unix.SYS_READV, unix.SYS_PREAD64, unix.SYS_RECVFROM, unix.SYS_GETDENTS64,
		unix.SYS_WRITE, unix.SYS_WRITEV, unix.SYS_PWRITE64, unix.SYS_SENDTO,
		unix.SYS_LSEEK, unix.SYS_FSTAT, unix.SYS_NEWFSTATAT, unix.SYS_STATX,
		unix.SYS_EPOLL_WAIT, unix.SYS_EPOLL_PWAIT:
		return true
	}
	return false
}

// Led reports whether some row for the call leaves the followers nothing to do but wait.
func (n Number) Led() bool {
	root := table[n]
	return root != nil && root.leadsTo(Leader)
}
