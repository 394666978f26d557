package monitor

import (
	"runtime/debug"
	"runtime/metrics"
	"sync"
	"sync/atomic"
	"time"
)

// beside runs work beside the monitor, which goes on serving every set that does not await it.
func (m *monitor) beside(done *atomic.Bool, work func()) {
	go func() {
		work()
		done.Store(true)
		select {
		case m.news <- struct{}{}:
		default:
		}
		tidyLater()
	}()
}

// await waits for work that runs beside the monitor.
func (s *set) await(done *atomic.Bool) error {
	s.polling = true
	defer func() { s.polling = false }()
	return s.waitUntil(done.Load)
}

var tidying = sync.OnceValue(func() *time.Timer { return time.AfterFunc(time.Hour, returnScanMemory) })

// tidyLater returns memory once a series of scans has ended, since that takes a whole collection.
func tidyLater() { tidying().Reset(slowWatch) }

// returnScanMemory hands back what first scans have left behind. The monitor makes so little
// garbage afterwards that the runtime would keep it for minutes.
func returnScanMemory() {
	const worthwhile = 8 << 20
	heap := []metrics.Sample{{Name: "/memory/classes/heap/objects:bytes"}, {Name: "/memory/classes/heap/free:bytes"}}
	if metrics.Read(heap); len(planners) == 0 && heap[0].Value.Uint64()+heap[1].Value.Uint64() > worthwhile {
		debug.FreeOSMemory()
	}
}
