package monitor

import (
	"fmt"
	"runtime"
	"runtime/debug"
	"runtime/metrics"
	"slices"
	"sync/atomic"

	"tandem/internal/image"
	"tandem/internal/patch"
)

// planning is the work of deciding how to patch one file. A first scan can take seconds, so it
// runs beside the monitor, which goes on serving every thread that does not need the result.
type planning struct {
	done atomic.Bool // the other fields may be read
	plan *patch.Plan
	err  error
}

// planners bounds the scans in progress, each of which holds its file's code in memory.
var planners = make(chan struct{}, min(runtime.NumCPU(), 4))

// planned starts planning for a file, if that has not been done, and reports whether it has finished.
func (m *monitor) planned(b *binaryFile) bool {
	if b.planning != nil {
		return b.planning.done.Load()
	}
	job := new(planning)
	b.planning = job
	if m.Observer != nil {
		// An observer knows files by their identity, and is called on this thread only.
		job.err = job.run(m, b, b.file)
		job.done.Store(true)
		b.file.Release()
		return true
	}
	go func() {
		planners <- struct{}{}
		job.err = b.inspect(func(f *image.File) error { return job.run(m, b, f) })
		job.done.Store(true)
		<-planners
		select {
		case m.news <- struct{}{}:
		default:
		}
		if len(planners) == 0 {
			returnScanMemory()
		}
	}()
	return false
}

func (job *planning) run(m *monitor, b *binaryFile, f *image.File) (err error) {
	defer func() {
		if bug := recover(); bug != nil {
			err = fmt.Errorf("internal error: %v", bug)
		}
	}()
	list, err := m.siteCache.Scan(f, b.id)
	if err != nil {
		return err
	}
	list = list.With(f, slices.Concat(b.tuning.extraSites, b.tuning.results)).Sparing(b.tuning.seeds)
	if m.Observer != nil {
		list = m.Observer.Sites(b.path, f, list)
	}
	job.plan, err = patch.NewPlan(f, list)
	return err
}

// returnScanMemory hands back what first scans have left behind. The monitor makes so little
// garbage afterwards that the runtime would keep it for minutes.
func returnScanMemory() {
	const worthwhile = 8 << 20
	heap := []metrics.Sample{{Name: "/memory/classes/heap/objects:bytes"}, {Name: "/memory/classes/heap/free:bytes"}}
	if metrics.Read(heap); heap[0].Value.Uint64()+heap[1].Value.Uint64() > worthwhile {
		debug.FreeOSMemory()
	}
}

// allPlanned is planned for every module of the space.
func (s *set) allPlanned() bool {
	all := true
	for _, mod := range s.space.modules {
		all = s.m.planned(mod.binaryFile) && all
	}
	return all
}

// awaitPlan gives a module its plan.
func (s *set) awaitPlan(mod *module) error {
	s.polling = true
	defer func() { s.polling = false }()
	s.allPlanned()
	if err := s.waitUntil(func() bool { return s.m.planned(mod.binaryFile) }); err != nil {
		return err
	}
	if mod.plan = mod.planning.plan; mod.plan == nil {
		return s.refuse("cannot patch "+mod.name, mod.planning.err.Error())
	}
	return nil
}
