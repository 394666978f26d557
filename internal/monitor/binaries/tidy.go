package binaries

import (
	"runtime/debug"
	"runtime/metrics"
	"sync"
	"time"

	"tandem/internal/monitor/task"
)

// inBackground runs work that may leave much garbage.
func (c *Cache) inBackground(work func()) *task.Job {
	return c.tasks.Background(func() {
		work()
		tidyLater()
	})
}

var tidying = sync.OnceValue(func() *time.Timer { return time.AfterFunc(time.Hour, returnScanMemory) })

// tidyLater returns memory once a series of scans has ended, since that takes a whole collection.
func tidyLater() { tidying().Reset(task.SlowTick) }

// returnScanMemory hands back what first scans have left behind. The monitor makes so little
// garbage afterwards that the runtime would keep it for minutes.
func returnScanMemory() {
	const worthwhile = 8 << 20
	heap := []metrics.Sample{{Name: "/memory/classes/heap/objects:bytes"}, {Name: "/memory/classes/heap/free:bytes"}}
	if metrics.Read(heap); len(planners) == 0 && heap[0].Value.Uint64()+heap[1].Value.Uint64() > worthwhile {
		debug.FreeOSMemory()
	}
}
