package task

import (
	"sync"
	"sync/atomic"
	"time"
)

// The alarm rings at least every SlowTick. FastTick is for those who wait for it.
const (
	SlowTick = 250 * time.Millisecond
	FastTick = 10 * time.Millisecond
)

// alarm brings the monitor out of its wait for the kernel.
type alarm struct {
	timer    *time.Timer
	due      time.Time // when the timer fires, if it has been brought forward
	finished chan struct{}
}

func newAlarm() alarm { return alarm{timer: time.NewTimer(SlowTick), finished: make(chan struct{}, 1)} }

// Hurry makes sure that the alarm rings within the given time.
func (a *alarm) Hurry(within time.Duration) {
	if due := time.Now().Add(within); within < SlowTick && (a.due.IsZero() || due.Before(a.due)) {
		a.due = due
		a.timer.Reset(within)
	}
}

// Rang tells the alarm that the monitor has woken.
func (a *alarm) Rang() { a.due = time.Time{} }

// KeepRinging calls ring at each tick and whenever background work finishes, until stop is closed. It
// runs on a goroutine of its own.
func (a *alarm) KeepRinging(ring func(), stop <-chan struct{}) {
	for {
		select {
		case <-a.finished:
		case <-a.timer.C:
			a.timer.Reset(SlowTick)
		case <-stop:
			return
		}
		ring()
	}
}

// Job is work that may take too long for the monitor's thread.
type Job struct {
	done    atomic.Bool
	running sync.WaitGroup
}

// Done reports whether the job has finished, so that what it wrote may be read.
func (j *Job) Done() bool { return j.done.Load() }

// Wait holds up every task until then.
func (j *Job) Wait() { j.running.Wait() }

// Finished returns a job with nothing left to do.
func Finished() *Job {
	job := new(Job)
	job.done.Store(true)
	return job
}

// Background runs work on another goroutine, while every task that does not await it goes on.
func (a *alarm) Background(work func()) *Job {
	job := new(Job)
	job.running.Go(func() {
		work()
		job.done.Store(true)
		select {
		case a.finished <- struct{}{}:
		default:
		}
	})
	return job
}

// Await waits for a job.
func (t *Task) Await(job *Job) error { return t.waitForAlarm(job.Done) }

// AwaitUnless is Await, but also ends if givesUp says so at some alarm.
func (t *Task) AwaitUnless(job *Job, givesUp func() bool) error {
	return t.waitForAlarm(func() bool { return job.Done() || givesUp() })
}
