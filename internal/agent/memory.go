package agent

import (
	"unsafe"

	"tandem/internal/agent/abi"
	"tandem/internal/mem"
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
const PrivateSize = 2*abi.WallSize + replaySize + abi.MaxThreads*blockStride

// OwnWall is the range of the clocks for the process's own words.
func (p Private) OwnWall() mem.Range { return mem.Span(mem.Addr(p), abi.WallSize) }

// SharedWall is the range of the clocks for words that it shares with other processes.
func (p Private) SharedWall() mem.Range { return mem.Span(p.OwnWall().End, abi.WallSize) }

// Block is the gs base of the thread in a slot.
func (p Private) Block(slot Slot) mem.Addr {
	return p.SharedWall().End.Add(replaySize + uint64(slot)*blockStride)
}

// ProgramSP returns the stack pointer that the program gave a thread which has stopped with sp. The
// two differ while the agent is on its own stack. The agent's code leaves alone the other registers
// that an unwinder needs: those that a callee must preserve.
func ProgramSP(block *abi.Block, sp mem.Addr) mem.Addr {
	if base := block.Links.Base; base < sp && sp <= base.Add(blockStride) {
		return block.RSP
	}
	return sp
}

// Window is the address at which a replica maps the file that Rings manages. The file holds a
// table of cursors for each follower, mailboxes and exchanges for each replica, and then a ring for each slot.
type Window struct {
	Start    mem.Addr
	Replicas int
}

// WindowSize is the most that a window can grow to.
func WindowSize(replicas int) uint64 { return ringOffset(replicas, abi.MaxThreads) }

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
	offset := mailboxOffset(w.Replicas, replica, 0)
	return Part{Range: mem.Span(w.Start.Add(offset), postingSize), Offset: offset, Writable: true}
}

// Rings is the part that holds the rings of the first slots.
func (w Window) Rings(replica int, slots Slot) Part {
	offset := ringOffset(w.Replicas, 0)
	return Part{Range: mem.Span(w.Start.Add(offset), uint64(slots)*ringStride), Offset: offset, Writable: replica == 0}
}

// Holder tells apart the threads that may hold a clock, across all processes of a run.
type Holder uint32

// Links returns what ties the thread in a slot to its replica's memory.
func (k Kind) Links(p Private, w Window, replica int, slot Slot, holder Holder, sharedBase mem.Addr) abi.Links {
	base := p.Block(slot)
	relative := func(offset uint64) abi.Offset { return abi.Offset(w.Start.Add(offset) - base) }
	links := abi.Links{
		Base:       base,
		Ring:       relative(ringOffset(w.Replicas, slot)),
		Cursor:     relative(cursorOffset(max(replica, 1), slot)),
		LastCursor: relative(cursorOffset(lastFollower(w.Replicas), slot)),
		Clocks:     abi.Offset(p.OwnWall().Start - base),
		Mailbox:    relative(mailboxOffset(w.Replicas, replica, slot)),
		SharedBase: sharedBase,
		Owner:      uint64(holder)<<32 | 1,

		CommonCursor:     relative(cursorOffset(max(replica, 1), CommonSlot)),
		LastCommonCursor: relative(cursorOffset(lastFollower(w.Replicas), CommonSlot)),
	}
	// These agents keep no pointer to a ring.
	if k != SecureWoC && k != Serial {
		links.Plain, links.Common = w.Start.Add(ringOffset(w.Replicas, slot)), w.Start.Add(ringOffset(w.Replicas, CommonSlot))
	}
	return links
}
