package binaries

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"tandem/internal/image"
	"tandem/internal/monitor/task"
	"tandem/internal/report"
	"tandem/internal/tracee"
)

// FillCache scans files, and the libraries that they are linked with, as a run would. It returns how many
// it has scanned, and goes on after one that it cannot.
func FillCache(paths []string, options Options) (scanned int, err error) {
	c := NewCache(options, nil, nil, nil)
	files, failures := c.withLibraries(paths)
	// A large one would otherwise be left to finish alone.
	slices.SortStableFunc(files, func(a, b *File) int { return cmp.Compare(b.id.Size, a.id.Size) })
	outcomes := make([]error, len(files))
	if err := c.sites.FillAhead(func() { c.planAll(files, outcomes) }); err != nil {
		return 0, fmt.Errorf("cannot fill the cache: %w", err)
	}
	for i, err := range outcomes {
		if err == nil {
			scanned++
		} else {
			failures = append(failures, cannotScan(files[i].Path, err))
		}
	}
	return scanned, errors.Join(failures...)
}

func cannotScan(path string, err error) error {
	return fmt.Errorf("cannot scan %s: %w", report.Escape(path), err)
}

func (c *Cache) withLibraries(paths []string) (files []*File, failures []error) {
	seen := map[string]bool{}
	for _, path := range paths {
		named, err := c.Open(path)
		if err != nil {
			failures = append(failures, cannotScan(path, cmp.Or(errors.Unwrap(err), err)))
			continue
		}
		all := append(c.linkedWith(named, tracee.Self), named)
		if loader, err := c.Open(named.Image.Interp()); err == nil {
			all = append(all, loader)
		}
		for _, b := range all {
			if !seen[b.Path] {
				seen[b.Path], files = true, append(files, b)
			}
		}
	}
	return files, failures
}

func (c *Cache) planAll(files []*File, outcomes []error) {
	var running sync.WaitGroup
	c.scans.begun.Add(int32(len(files)))
	c.scans.beginWait(time.Now())
	next, finished := make(chan int, len(files)), make(chan struct{})
	for i := range files {
		next <- i
	}
	close(next)
	for range Planners {
		running.Go(func() {
			for i := range next {
				outcomes[i] = files[i].inspect(func(f *image.File) error { return new(planning).run(c, files[i], f) })
				c.scans.done.Add(1)
			}
		})
	}
	go func() {
		running.Wait()
		close(finished)
	}()
	for ticks := time.Tick(task.SlowTick); ; {
		select {
		case now := <-ticks:
			c.ShowProgress(now)
		case <-finished:
			c.endWait()
			return
		}
	}
}
