package monitor

import (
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
		job.err = job.run(m, b, b.file)
		job.done.Store(true)
		b.file.Release()
		return true
	}
	m.beside(&job.done, func() {
		planners <- struct{}{}
		job.err = b.inspect(func(f *image.File) error { return job.run(m, b, f) })
		<-planners
	})
	return false
}

func (job *planning) run(m *monitor, b *binaryFile, f *image.File) error {
	tuning, err := b.study()
	if err != nil {
		return err
	}
	list, err := m.siteCache.Scan(f, b.id)
	if err != nil {
		return err
	}
	list = m.siteCache.With(list, f, b.id, slices.Concat(tuning.extraSites, tuning.results)).Sparing(tuning.seeds)
	if m.Observer != nil {
		list = m.Observer.Sites(b.path, f, list)
	}
	job.plan, err = patch.NewPlan(f, list)
	return err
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
	s.allPlanned()
	s.m.planned(mod.binaryFile)
	if err := s.await(&mod.planning.done); err != nil {
		return err
	}
	if mod.plan = mod.planning.plan; mod.plan == nil {
		return s.refuse("cannot patch "+mod.name, mod.planning.err.Error())
	}
	return nil
}
