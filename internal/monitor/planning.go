package monitor

import (
	"fmt"
	"runtime"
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
		job.run(m, b, b.file)
		return true
	}
	go func() {
		planners <- struct{}{}
		// The monitor's own view of the file is not safe to share.
		if own, err := image.Open(b.handle, b.id.Size); err == nil {
			job.run(m, b, own)
		} else {
			job.err = err
			job.done.Store(true)
		}
		<-planners
		select {
		case m.news <- struct{}{}:
		default:
		}
	}()
	return false
}

func (job *planning) run(m *monitor, b *binaryFile, f *image.File) {
	defer job.done.Store(true)
	defer f.Release()
	defer func() {
		if bug := recover(); bug != nil {
			job.err = fmt.Errorf("internal error: %v", bug)
		}
	}()
	list, err := m.siteCache.Scan(f, b.id)
	if job.err = err; err != nil {
		return
	}
	list = list.With(f, slices.Concat(b.tuning.extraSites, b.tuning.results)).Sparing(b.tuning.seeds)
	if m.Observer != nil {
		list = m.Observer.Sites(b.path, f, list)
	}
	job.plan, job.err = patch.NewPlan(f, list)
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
