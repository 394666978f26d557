package agent

import (
	"fmt"
	"os"
	"sync/atomic"
	"unsafe"

	"golang.org/x/sys/unix"

	"tandem/internal/agent/abi"
	"tandem/internal/tracee"
)

// slotsPerChunk is how many rings are added at a time. Mapping all at once would break
// programs that run under a limit on address space.
const slotsPerChunk = 16

// Rings is the monitor's view of the rings and cursors of one address space. Replicas can
// write this memory at any time, so nothing read from it is used unchecked.
type Rings struct {
	File     *os.File
	replicas int
	tables   []byte // of cursors, mailboxes and exchanges
	chunks   [][]byte
	log      *Log
	// exchanges holds the user of each, or nil.
	exchanges [abi.Exchanges]*Ring
}

// NewRings lays out an empty, sealable memfd, and takes it over.
func NewRings(file *os.File, replicas int) (*Rings, error) {
	r := &Rings{File: file, replicas: replicas}
	// A file that shrank under the monitor's mapping would crash it.
	_, err := unix.FcntlInt(file.Fd(), unix.F_ADD_SEALS, unix.F_SEAL_SHRINK|unix.F_SEAL_SEAL)
	if err == nil {
		r.tables, err = r.extend(0, ringOffset(replicas, 0))
	}
	if err == nil {
		err = r.Grow()
	}
	if err != nil {
		r.Close()
		return nil, err
	}
	return r, nil
}

func (r *Rings) extend(from, to uint64) ([]byte, error) {
	if err := unix.Ftruncate(int(r.File.Fd()), int64(to)); err != nil {
		return nil, fmt.Errorf("cannot make room for the agent's rings (is there a limit on file size?): %w", err)
	}
	part, err := unix.Mmap(int(r.File.Fd()), int64(from), int(to-from), unix.PROT_READ|unix.PROT_WRITE, unix.MAP_SHARED)
	if err != nil {
		return nil, fmt.Errorf("cannot map the agent's rings: %w", err)
	}
	return part, nil
}

// Slots is how many slots have a ring.
func (r *Rings) Slots() Slot { return Slot(len(r.chunks) * slotsPerChunk) }

// Grow adds rings for more slots.
func (r *Rings) Grow() error {
	chunk, err := r.extend(ringOffset(r.replicas, r.Slots()), ringOffset(r.replicas, r.Slots()+slotsPerChunk))
	if err == nil {
		r.chunks = append(r.chunks, chunk)
	}
	return err
}

// Close releases the monitor's view. No Ring of it may be used afterwards.
func (r *Rings) Close() {
	if r.log != nil {
		r.log.After(func() { r.log.ring = nil })
	}
	for _, part := range append(r.chunks, r.tables) {
		_ = unix.Munmap(part) // It fails only for a part that was never mapped.
	}
	r.File.Close()
}

// Ring is one thread set's ring.
type Ring struct {
	header    *abi.Header
	records   *[abi.RingSize / abi.RecordSize]uint64
	cursors   []*abi.Cursor // by follower, from 1
	mailboxes []*Mailbox    // by replica
	exchanges []*Exchange   // likewise, if it has any
}

// Take empties the ring of a slot that no thread is using, and returns it.
func (r *Rings) Take(slot Slot) *Ring {
	memory := r.chunks[slot/slotsPerChunk][slot%slotsPerChunk*ringStride:]
	ring := &Ring{
		header:  (*abi.Header)(unsafe.Pointer(&memory[0])),
		records: (*[abi.RingSize / abi.RecordSize]uint64)(unsafe.Pointer(&memory[abi.HeaderSize])),
		cursors: make([]*abi.Cursor, r.replicas),
	}
	*ring.header = abi.Header{}
	for follower := 1; follower < r.replicas; follower++ {
		ring.cursors[follower] = r.cursor(follower, slot)
		*ring.cursors[follower] = abi.Cursor{}
	}
	for replica := range r.replicas {
		mailbox := (*Mailbox)(unsafe.Pointer(&r.tables[mailboxOffset(r.replicas, replica, slot)]))
		*mailbox = Mailbox{}
		ring.mailboxes = append(ring.mailboxes, mailbox)
	}
	return ring
}

func (r *Rings) cursor(follower int, slot Slot) *abi.Cursor {
	return (*abi.Cursor)(unsafe.Pointer(&r.tables[cursorOffset(follower, slot)]))
}

// Count is a number of sync ops.
type Count uint64

// Done is how many ops a replica's thread says that it has recorded or replayed.
func (r *Ring) Done(replica int) Count {
	if replica == 0 {
		return Count(atomic.LoadUint64(&r.header.Head) / abi.RecordSize)
	}
	return Count(atomic.LoadUint64(&r.cursors[replica].Tail) / abi.RecordSize)
}

// Sleeps reports whether a replica's thread says that it waits for the other end of the ring.
func (r *Ring) Sleeps(replica int) bool {
	if replica == 0 {
		return atomic.LoadUint32(&r.header.Waiting) != 0
	}
	return atomic.LoadUint32(&r.cursors[replica].Asleep) != 0
}

func (r *Ring) record(n Count) uint64 {
	return atomic.LoadUint64(&r.records[uint64(n)%uint64(len(r.records))])
}

// Site returns the site of the leader's op number n, which must be among the latest.
func (r *Ring) Site(n Count) uint32 {
	record := r.record(n)
	if record>>abi.SiteShift == abi.SiteSignal {
		return uint32(record)
	}
	return uint32(record >> abi.SiteShift)
}

// LeaderStopped tells the followers that no record will come until they too have stopped for
// the monitor, and wakes any that wait for one.
func (r *Ring) LeaderStopped() {
	atomic.OrUint64(&r.header.Head, abi.AtRendezvous)
	for _, cursor := range r.cursors[1:] {
		if atomic.LoadUint32(&cursor.Asleep) != 0 {
			tracee.WakeAll((*uint32)(unsafe.Pointer(&r.header.Head)))
			return
		}
	}
}

// LeaderResumed undoes LeaderStopped. Call it before any thread of the set runs again.
func (r *Ring) LeaderResumed() { atomic.AndUint64(&r.header.Head, ^uint64(abi.AtRendezvous)) }

// FreeClocks frees the clock that the ring's dead leader thread holds in a wall that processes
// share, if any. It ticks only if followers have been told of the op. Whoever waits for the clock
// wakes by its timeout.
func (r *Ring) FreeClocks(wall *os.File, dead Holder) {
	memory, err := unix.Mmap(int(wall.Fd()), 0, abi.WallSize, unix.PROT_READ|unix.PROT_WRITE, unix.MAP_SHARED)
	if err != nil {
		return
	}
	defer unix.Munmap(memory)
	last := atomic.LoadUint64(&r.records[uint64(r.Done(0)-1)%uint64(len(r.records))])
	for offset := 0; offset < len(memory); offset += abi.ClockSize {
		clock := (*uint64)(unsafe.Pointer(&memory[offset]))
		if held := atomic.LoadUint64(clock); Holder(held>>32) == dead {
			time, index := uint32(held)-1, uint64(offset/abi.ClockSize|1<<abi.WallBits)
			if last%(1<<abi.SiteShift) == index<<abi.ClockShift|uint64(time) {
				time += 2
			}
			atomic.CompareAndSwapUint64(clock, held, uint64(time))
		}
	}
}
