package binaries

import (
	"errors"
	"path/filepath"
	"runtime"
	"slices"
	"time"

	"tandem/internal/image"
	"tandem/internal/monitor/task"
	"tandem/internal/patch"
	"tandem/internal/sites"
)

// planning is the work of deciding how to patch one file. A first scan can take seconds, so it runs in
// the background, and the monitor goes on serving every thread that does not need the result.
type planning struct {
	job  *task.Job // once that is done, the other fields may be read
	plan *patch.Plan
	err  error

	cached bool // it will be quick
}

// Planners bounds the scans in progress, each of which holds its file's code in memory.
var Planners = min(runtime.NumCPU(), 4)

var planners = make(chan struct{}, Planners)

// Planned starts planning for a file, if that has not been done, and reports whether it has finished.
func (c *Cache) Planned(b *File) bool {
	if b.planning != nil {
		return b.planning.job.Done()
	}
	p := new(planning)
	b.planning = p
	if c.observer != nil {
		// An observer knows files by their identity, and is called on this thread only.
		p.err, p.job = p.run(c, b, b.Image), task.Finished()
		b.Image.Release()
		return true
	}
	c.scans.begun.Add(1)
	p.job = c.inBackground(func() {
		planners <- struct{}{}
		p.err = b.inspect(func(f *image.File) error { return p.run(c, b, f) })
		<-planners
		c.scans.done.Add(1)
	})
	return false
}

func (p *planning) run(c *Cache, b *File, f *image.File) error {
	tuning, err := b.study()
	if err != nil {
		return err
	}
	list, err := c.sites.Scan(f, b.id)
	if err != nil {
		return err
	}
	extra := slices.Concat(tuning.extraSites, tuning.results)
	if tuning.OrderAll {
		extra = append(extra, sites.EveryAccess(f)...)
	}
	list = c.sites.With(list, f, b.id, extra).Sparing(slices.Concat(tuning.seeds, tuning.Salts))
	if c.observer != nil {
		list = c.observer.Sites(b.Path, f, list)
	}
	p.plan, err = patch.NewPlan(f, list)
	return err
}

// ErrGaveUp ends a long wait for a scan.
var ErrGaveUp = errors.New("a signal has ended the wait for a scan")

// AwaitPlans waits until planning has finished for some files, or until that has taken long and givesUp says so.
func (c *Cache) AwaitPlans(t *task.Task, files []*File, givesUp func() bool) error {
	for _, b := range files {
		c.Planned(b)
	}
	c.scans.beginWait(time.Now())
	defer c.endWait()
	gaveUp := false
	for _, b := range files {
		err := t.AwaitUnless(b.planning.job, func() bool {
			gaveUp = c.scans.isLong(time.Now()) && givesUp()
			return gaveUp
		})
		if gaveUp && err == nil {
			err = ErrGaveUp
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// Plan then returns the plan, or else why there is none.
func (b *File) Plan() (*patch.Plan, error) { return b.planning.plan, b.planning.err }

// MayPlanAhead reports whether files can be planned before they are needed.
func (c *Cache) MayPlanAhead() bool { return c.observer == nil }

// PlanAhead starts on a file that will probably be patched. A first scan is too costly to start on a guess.
func (c *Cache) PlanAhead(b *File) {
	if b.planning == nil && c.sites.Has(b.Image, b.id) {
		c.Planned(b)
		b.planning.cached = true
	}
}

// SizeToScan is a file's size, unless it is being planned already or the cache has it.
func (c *Cache) SizeToScan(b *File) int64 {
	if b.planning != nil || c.sites.Has(b.Image, b.id) {
		return 0
	}
	return b.id.Size
}

// FileSize is that of the whole file.
func (b *File) FileSize() int64 { return b.id.Size }

// MayNeedScan reports whether a file's plan could be long in coming.
func (b *File) MayNeedScan() bool {
	return b.planning == nil || !b.planning.cached && !b.planning.job.Done()
}

// PlanLibcAhead starts on the largest plan of most programs before their loader has asked for the
// file. glibc keeps the two in one folder, and a wrong guess only wastes the work.
func (c *Cache) PlanLibcAhead(loader *File) {
	if !loader.IsLoader {
		return
	}
	path, err := filepath.EvalSymlinks(filepath.Join(filepath.Dir(loader.Path), "libc.so.6"))
	if err != nil {
		return
	}
	if libc, err := c.Open(path); err == nil {
		c.PlanAhead(libc)
	}
}
