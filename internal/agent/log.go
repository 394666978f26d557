package agent

import (
	"sync"
	"sync/atomic"
	"time"
	"unsafe"

	"tandem/internal/agent/abi"
	"tandem/internal/mem"
	"tandem/internal/patch"
	"tandem/internal/tracee"
)

// Access is one access to memory that the Observer agent has logged.
type Access struct {
	Thread Holder
	Site   patch.SiteID
	Addr   mem.Addr
}

// Log reads the common ring of a leader that has no followers, in the place of one.
type Log struct {
	mutex    sync.Mutex
	ring     *Ring // nil once the rings are closed
	cursor   *abi.Cursor
	position uint64
	consume  func(Access)
}

// logNap is how long the reader rests at an empty ring. A leader cannot fill the ring sooner.
const logNap = 200 * time.Microsecond

// Follow passes each access to consume, in order and from another goroutine, until r is closed.
func (r *Rings) Follow(consume func(Access)) *Log {
	l := &Log{ring: r.Take(CommonSlot), cursor: r.cursor(1, CommonSlot), consume: consume}
	r.log = l
	go func() {
		for open := true; open; time.Sleep(logNap) {
			l.After(func() { open = l.ring != nil })
		}
	}()
	return l
}

// After consumes all that has been logged, and then calls do while nothing more is consumed.
func (l *Log) After(do func()) {
	l.mutex.Lock()
	defer l.mutex.Unlock()
	if l.ring != nil {
		l.drain()
	}
	do()
}

func (l *Log) drain() {
	const size = 2 * abi.RecordSize
	head := atomic.LoadUint64(&l.ring.header.Head)
	// The program can write the head, so one call reads no more than the ring holds.
	for end := min(head, l.position+abi.RingSize); l.position+size <= end; {
		at := Count(l.position / abi.RecordSize)
		entry := l.ring.record(at)
		l.consume(Access{Thread: Holder(entry), Site: patch.SiteID(entry >> 32), Addr: mem.Addr(l.ring.record(at + 1))})
		if l.position += size; l.position%abi.LapSize == 0 {
			atomic.StoreUint64(&l.cursor.Lap, l.position)
			tracee.WakeAll((*uint32)(unsafe.Pointer(&l.cursor.Lap)))
		}
	}
}
