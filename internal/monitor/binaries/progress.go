package binaries

import (
	"sync/atomic"
	"time"
)

// Progress shows the user a long wait for first scans.
type Progress interface {
	Show(done, files int)
	// Hide follows Show, before the program goes on.
	Hide()
}

// longWait is one that a warm cache does not explain.
const longWait = time.Second

// scans counts the files that are planned, and the tasks that wait for some.
type scans struct {
	begun, done atomic.Int32
	waiting     int
	since       time.Time // when the first of those began
	shown       bool
}

func (s *scans) beginWait(now time.Time) {
	if s.waiting++; s.waiting == 1 {
		s.since = now
	}
}

func (s *scans) isLong(now time.Time) bool { return s.waiting > 0 && now.Sub(s.since) >= longWait }

func (c *Cache) endWait() {
	if c.scans.waiting--; c.scans.waiting == 0 {
		c.HideProgress()
	}
}

// ShowProgress runs now and then.
func (c *Cache) ShowProgress(now time.Time) {
	if s := &c.scans; s.isLong(now) && c.options.Progress != nil {
		s.shown = true
		c.options.Progress.Show(int(s.done.Load()), int(s.begun.Load()))
	}
}

// HideProgress takes back what has been shown, if anything.
func (c *Cache) HideProgress() {
	if c.scans.shown {
		c.scans.shown = false
		c.options.Progress.Hide()
	}
}
