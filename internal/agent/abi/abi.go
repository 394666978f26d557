// Package abi defines the memory that the agent and the monitor share. It is the one source
// of those offsets and constants: the agent's build turns it into a C header.
package abi

import "tandem/internal/mem"

// A record is eight bytes: the clock's time, then the clock's index, then the site.
const (
	RecordSize = 8
	ClockShift = 32
	ClockBits  = 13
	SiteShift  = ClockShift + ClockBits
	SiteLimit  = 1 << (64 - SiteShift)
)

// Sites that stand for no instruction of the program.
const (
	SiteSignal = iota // the leader took a signal here; the time field holds the real site
	SiteSwap          // a compare-and-swap that the monitor asked for
	FirstSite
)

// Sizes of a thread's ring. Positions count bytes from the thread's start, and never wrap.
const (
	RingBits   = 19
	RingSize   = 1 << RingBits
	HeaderSize = mem.PageSize
	// LapSize is how often a follower tells the leader how far it has come.
	LapSize = RingSize / 4
	// ChunkSize divides the bytes that a call carries, which lie in the ring as they are.
	ChunkSize = mem.PageSize
	// Room is how far the leader runs ahead of a follower. Between two looks at it, a call logs
	// at most a chunk and a record for each step.
	Room = RingSize - ChunkSize - MaxSteps*RecordSize
)

// The common ring is one that all of a process's threads write. Its entries are eight bytes:
// a thread, then a key that stands for the word.
const (
	KeyBits = 16
	// CommonRoom is how far leader threads run ahead of the followers. They check before they
	// take the lock, so each may still add two entries.
	CommonRoom = RingSize - 2*RecordSize*MaxThreads
)

// The wall of clocks: those of the process's own words, then those of words that it shares.
const (
	ClockSize     = 64 // a cache line each
	WallBits      = ClockBits - 1
	WallSize      = ClockSize << WallBits
	WakeupsInLine = 8 // see Clock.Wakeups
)

// HashFactor times the number of a cache line has, in its top bits, a clock's index or a key.
const HashFactor = 0x9e3779b1

// AtRendezvous is the bit of Header.Head that says the leader has stopped for the monitor.
const AtRendezvous = 1

// MaxThreads bounds the live threads of one address space.
const MaxThreads = 1 << 14

// CursorsSize is the size of one follower's table of cursors.
const CursorsSize = MaxThreads * 128

// Trap is a reason for which the agent calls the monitor. A filter that tandem has inherited may kill for any
// call that it does not know, so the agent makes a getpid, with the reason where guest.Regs.Mark finds it.
type Trap uint32

// The traps.
const (
	TrapSignal    Trap = 0x7a00 + iota // this is where the thread takes its signal
	TrapWrongSite                      // the leader's next op was at another site
	TrapNoRecord                       // the leader is at a rendezvous, and made no such op
	TrapWrongCall                      // the leader made this call with other arguments
	TrapAfterCall                      // the thread takes its signal once this call has returned
	TrapDone                           // a routine that the monitor started has finished
)

// Disguise, plus the number of a call, stands where a Trap would if the agent has put a getpid in that call's place.
const Disguise = 0x7b000

// Offset is an address less the base of the agent's segment. The agent reaches all of its memory this
// way, so that no register holds a ring's address.
type Offset int64

// A thread has BlockStride bytes: its Block, and above that a stack for the agent's C.
const (
	BlockStride = 1280
	StackSize   = 704
	VDSOStack   = 448 // what the kernel's vDSO may use of it
)

// Block is a thread's private state, at the base of the agent's segment.
type Block struct {
	// The program's registers while the agent runs.
	RAX, RCX, RDX uint64
	Flags         uint64
	Back          mem.Addr // where the trampoline goes on
	Site          uint32
	Attention     uint32 // set by the monitor: trap at the next site, to take a signal

	// A call in progress.
	Result    uint64
	Args      [6]uint64
	Structure [4]uint64 // a copy of the one that a loop of its script has come to
	Address   mem.Addr  // of that structure
	InCall    uint32
	Eager     uint32   // the other end of the ring is expected within microseconds
	Begun     uint64   // the position of its first record
	Shown     uint64   // the position up to which sleeping followers have been woken
	Rounds    uint64   // that the loop has left
	Left      uint64   // bytes that it asks to send; then those of the result that have yet to be stored
	Sent      uint64   // what a write had sent before the leader brought it to the monitor, which clears this
	Signalled uint32   // a signal is to be taken when the call returns
	Misses    uint32   // eager waits in a row that ended in sleep
	VDSO      mem.Addr // the leader's clock_gettime, if it can use one

	Hooks Hooks
	Links Links

	Position uint64 // of the next record
	Limit    uint64 // the position up to which there is known to be room (leader) or records (follower)
	Clock    Offset // the clock of the op in progress
	Next     uint64 // its value after the op
	Tag      uint64 // the upper half of the op's record

	CommonLimit uint64 // like Limit, for the leader's common ring
	Searched    uint64 // the position in the common ring after a follower's latest entry

	// State of the slow paths.
	Repeats                uint32 // of the same op on the same clock
	Asked                  uint32 // for i386, the number of a call that may have been unwrapped
	NapsToSkip             int64
	RSI, RDI, R9, R10, R11 uint64
	R8                     uint64
	RSP                    mem.Addr // the program's, while the thread is on the agent's stack
	OwnRSP                 mem.Addr // the agent's, while a routine in assembly works for the C
	Resume                 mem.Addr // where the gate returns
	Retry                  mem.Addr // where a wait for the ring returns
	Word                   mem.Addr
	Now                    [2]uint64 // a timespec

	KeptCore uint64 // it has not yielded since it posted its last call

	// The replica's anonymous memory, whose pages it may discard by itself.
	AnonymousStart, AnonymousEnd mem.Addr
	Discarded                    uint64 // the position at which it last did
}

// Hooks are where trampolines enter the agent.
type Hooks struct{ Enter, Leave, Timestamp, Result, Hash, Call mem.Addr }

// Links tie a thread to the rest of the agent's memory.
type Links struct {
	Base       mem.Addr // the segment's base itself, which futex calls need
	Ring       Offset   // the Header; the records follow it
	Cursor     Offset   // a follower's own; for the leader, the first follower's
	LastCursor Offset   // for the leader, the last follower's
	Clocks     Offset
	Mailbox    Offset
	Exchange   Offset   // zero until the thread gets one
	SharedBase mem.Addr // the zone of shared memory
	SharedSize uint64
	Owner      uint64 // what the leader adds to a clock while it holds it

	// For the agents that do not hide their rings:
	Plain, Common                  mem.Addr // the Headers of the thread's ring and of the common one
	CommonCursor, LastCommonCursor Offset
}

// Header starts a ring. Only the leader and the monitor write it.
type Header struct {
	Head uint64 // the position after the last record, and AtRendezvous
	// The calls made in process, and the size of their records.
	Calls, CallBytes uint64
	_                [40]byte
	Waiting          uint32 // the leader sleeps until a follower finishes a lap, or has checked a write
}

// Cursor is what one follower thread reports. Only that follower writes it.
type Cursor struct {
	Tail uint64 // the position after the last op that it replayed
	// Objection is one more than the position of the latest call in which it found other bytes than its own.
	Objection uint64
	_         [48]byte
	Lap       uint64 // Tail, rounded down to LapSize
	Want      uint64 // wake me when Head gets here
	Asleep    uint32 // waiting on Head
	_         [44]byte
}

// Replay is how far the threads of one follower have come through the common ring.
type Replay struct {
	Oldest uint64 // the position of the first entry that is yet to be replayed
	_      [56]byte
	// Marks counts, in twos, the entries replayed at each place in the ring. The low bit is set
	// while a thread sleeps until the next one.
	Marks [RingSize / RecordSize]uint32
}

// Clock orders the ops on the words that hash to it.
type Clock struct {
	Time   uint32 // counts in twos; the low bit is set while a leader thread holds the clock
	Holder uint32
	// Waiters is not zero while a thread sleeps: in the leader until the clock is free, and in a follower
	// until some time. Followers count them.
	Waiters uint32
	// Wakeups are what followers sleep on, for any clock of the wall. Each counts its wakes in twos,
	// and its low bit asks for one.
	Wakeups [WakeupsInLine]uint32
}
