package agent

import (
	"unsafe"

	"tandem/internal/agent/abi"
	"tandem/internal/guest"
	"tandem/internal/mem"
	"tandem/internal/x86"
)

// Slot is a thread's index into the tables of blocks, cursors and rings.
type Slot uint32

// CommonSlot has the common ring and its cursors. No thread takes it.
const CommonSlot Slot = 0

const (
	blockStride   = abi.BlockStride
	mailboxStride = abi.MailboxesSize / abi.MaxThreads
	cursorStride  = abi.CursorsSize / abi.MaxThreads
	ringStride    = abi.HeaderSize + abi.RingSize
	replaySize    = (uint64(unsafe.Sizeof(abi.Replay{})) + mem.PageSize - 1) &^ (mem.PageSize - 1)
)

// These fail to compile if a structure outgrows its stride.
const (
	_ = uint(blockStride - abi.StackSize - unsafe.Sizeof(abi.Block{}))
	_ = uint(mailboxStride - unsafe.Sizeof(abi.Mailbox{}))
	_ = uint(cursorStride - unsafe.Sizeof(abi.Cursor{}))
)

// Private is the address of a replica's own agent memory: two walls of clocks, a Replay, then
// a Block for each slot.
type Private mem.Addr

// PrivateSize is the size of that memory.
func PrivateSize(slots Slot) uint64 {
	return mem.PageUp(2*abi.WallSize + replaySize + uint64(slots)*blockStride)
}

// SlotsWithin returns how many slots a replica's private memory and window can have, if they may take so much room together.
func SlotsWithin(room uint64, replicas int) Slot {
	fixed := PrivateSize(0) + WindowSize(replicas, 0) + mem.PageSize
	return Slot(min((max(room, fixed)-fixed)/(blockStride+ringStride), abi.MaxThreads) / slotsPerChunk * slotsPerChunk)
}

// OwnWall is the range of the clocks for the process's own words.
func (p Private) OwnWall() mem.Range { return mem.Span(mem.Addr(p), abi.WallSize) }

// SharedWall is the range of the clocks for words that it shares with other processes.
func (p Private) SharedWall() mem.Range { return mem.Span(p.OwnWall().End, abi.WallSize) }

// Block is the segment's base for the thread in a slot.
func (p Private) Block(slot Slot) mem.Addr {
	return p.SharedWall().End.Add(replaySize + uint64(slot)*blockStride)
}

// LeaveStack gives the registers of a thread that has stopped in the agent the program's stack. The agent's code
// leaves alone the other registers that an unwinder needs, those that a callee must preserve, except at i386's gate.
func (g Placed) LeaveStack(block *abi.Block, regs *guest.Regs) {
	if base := block.Links.Base; base < regs.SP() && regs.SP() <= base.Add(blockStride) {
		regs.SetSP(block.RSP)
	}
	if g.abi == guest.I386 && regs.PC() <= GateEnd.In(g) {
		*regs.General(x86.RBX), *regs.General(x86.RBP) = *regs.General(x86.R12), *regs.General(x86.R13)
	}
}

// Window is the address at which a replica maps the file that Rings manages. The file holds a
// table of cursors for each follower, mailboxes and exchanges for each replica, and then a ring for each slot.
// A window leaves out the mailboxes and exchanges of other replicas.
type Window struct {
	Start    mem.Addr
	Replicas int
}

// WindowSize is the most that a window can grow to.
func WindowSize(replicas int, slots Slot) uint64 {
	return ringOffset(replicas, slots) - othersPosting(replicas)
}

func othersPosting(replicas int) uint64 { return uint64(replicas-1) * postingSize }

// inPosting returns where a replica has its own counterpart of an offset in the leader's mailboxes and exchanges.
func (w Window) inPosting(leaders uint64) mem.Addr { return w.Start.Add(leaders) }

func (w Window) ring(slot Slot) mem.Addr { return w.Start.Add(WindowSize(w.Replicas, slot)) }

func cursorOffset(follower int, slot Slot) uint64 {
	return uint64(follower-1)*abi.CursorsSize + uint64(slot)*cursorStride
}

// lastFollower has the last table of cursors. A lone leader gets one too, for its Log.
func lastFollower(replicas int) int { return max(replicas-1, 1) }

func mailboxOffset(replicas, replica int, slot Slot) uint64 {
	return cursorOffset(lastFollower(replicas)+1, 0) + uint64(replica)*postingSize + uint64(slot)*mailboxStride
}

// postingSize is that of one replica's mailboxes and exchanges.
const postingSize = abi.MailboxesSize + abi.Exchanges*abi.ExchangeSize

func exchangeOffset(replicas, replica int, n ExchangeNumber) uint64 {
	return mailboxOffset(replicas, replica, abi.MaxThreads) + uint64(n)*abi.ExchangeSize
}

func ringOffset(replicas int, slot Slot) uint64 {
	return mailboxOffset(replicas, replicas, 0) + uint64(slot)*ringStride
}

// Part is a piece of the file that a replica maps.
type Part struct {
	mem.Range
	Offset   uint64
	Writable bool
}

// Cursors is the part that holds a follower's own cursors. The leader's holds them all.
func (w Window) Cursors(replica int) Part {
	if replica == 0 {
		return Part{Range: mem.Span(w.Start, mailboxOffset(w.Replicas, 0, 0))}
	}
	offset := cursorOffset(replica, 0)
	return Part{Range: mem.Span(w.Start.Add(offset), abi.CursorsSize), Offset: offset, Writable: true}
}

// Mailboxes is the part that holds a replica's own mailboxes and exchanges. They show its addresses, so no
// other replica maps them.
func (w Window) Mailboxes(replica int) Part {
	return Part{Range: mem.Span(w.inPosting(mailboxOffset(w.Replicas, 0, 0)), postingSize), Offset: mailboxOffset(w.Replicas, replica, 0), Writable: true}
}

// Rings is the part that holds the rings of the first slots.
func (w Window) Rings(replica int, slots Slot) Part {
	return Part{Range: mem.Range{Start: w.ring(0), End: w.ring(slots)}, Offset: ringOffset(w.Replicas, 0), Writable: replica == 0}
}

// Holder tells apart the threads that may hold a clock, across all processes of a run.
type Holder uint32

// Links returns what ties the thread in a slot to its replica's memory.
func (k Kind) Links(p Private, w Window, replica int, slot Slot, holder Holder, shared mem.Range) abi.Links {
	base := p.Block(slot)
	relative := func(offset uint64) abi.Offset { return abi.Offset(w.Start.Add(offset) - base) }
	links := abi.Links{
		Base:       base,
		Ring:       abi.Offset(w.ring(slot) - base),
		Cursor:     relative(cursorOffset(max(replica, 1), slot)),
		LastCursor: relative(cursorOffset(lastFollower(w.Replicas), slot)),
		Clocks:     abi.Offset(p.OwnWall().Start - base),
		Mailbox:    abi.Offset(w.inPosting(mailboxOffset(w.Replicas, 0, slot)) - base),
		SharedBase: shared.Start,
		SharedSize: shared.Size(),
		Owner:      uint64(holder)<<32 | 1,

		CommonCursor:     relative(cursorOffset(max(replica, 1), CommonSlot)),
		LastCommonCursor: relative(cursorOffset(lastFollower(w.Replicas), CommonSlot)),
	}
	// These agents keep no pointer to a ring.
	if k != SecureWoC && k != Serial {
		links.Plain, links.Common = w.ring(slot), w.ring(CommonSlot)
	}
	return links
}
