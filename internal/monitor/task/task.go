// Package task runs the monitor's coroutines, one for each thread set. A task reads as straight-line
// code and yields whenever it waits, so one that is blocked never holds up another. All run on the
// monitor's one thread, so no state needs a mutex; but any state can change during a wait.
package task

import (
	"iter"

	"tandem/internal/tracee"
)

// Scheduler holds the tasks that are ready, and the timer that wakes the monitor.
type Scheduler struct {
	ready  []*Task
	halted bool
	alarm
}

// NewScheduler returns one with no tasks.
func NewScheduler() *Scheduler { return &Scheduler{alarm: newAlarm()} }

// RunReady runs tasks until all are waiting.
func (s *Scheduler) RunReady() {
	for i := 0; i < len(s.ready) && !s.halted; i++ {
		t := s.ready[i]
		t.queued = false
		t.resume()
	}
	clear(s.ready)
	s.ready = s.ready[:0]
}

// Halt keeps every task from running again, so that nothing more is released.
func (s *Scheduler) Halt() { s.halted = true }

// Halted reports whether Halt has been called.
func (s *Scheduler) Halted() bool { return s.halted }

// Task is one coroutine.
type Task struct {
	scheduler     *Scheduler
	resume, yield func()
	queued        bool
	doomed        bool
	polls         bool
}

// NewTask returns a task that has yet to be started.
func (s *Scheduler) NewTask() *Task { return &Task{scheduler: s, resume: func() {}} }

// Start queues the task, which will run body.
func (t *Task) Start(body func()) {
	next, _ := iter.Pull(func(yield func(struct{}) bool) {
		t.yield = func() { yield(struct{}{}) }
		body()
	})
	t.resume = func() { next() }
	t.Wake()
}

// Scheduler returns the one that runs the task.
func (t *Task) Scheduler() *Scheduler { return t.scheduler }

// Wake queues the task. Every wait is a loop, so a needless wake does no harm.
func (t *Task) Wake() {
	if !t.queued {
		t.queued = true
		t.scheduler.ready = append(t.scheduler.ready, t)
	}
}

// Doom makes the task's waits end with tracee.ErrGone: some thread of its set is dead, or the process
// has gone on without them.
func (t *Task) Doom() {
	t.doomed = true
	t.Wake()
}

// Doomed reports whether Doom has been called.
func (t *Task) Doomed() bool { return t.doomed }

// WaitUntil lets other tasks run until done is true. Whoever makes it true must wake the task.
func (t *Task) WaitUntil(done func() bool) error {
	for !t.doomed {
		if done() {
			return nil
		}
		t.yield()
	}
	return tracee.ErrGone
}

// Linger is WaitUntil for a task that has been doomed already.
func (t *Task) Linger(done func() bool) {
	for !done() {
		t.yield()
	}
}

// Poll is WaitUntil for something that may come true without anyone's knowing.
func (t *Task) Poll(done func() bool) error {
	return t.waitForAlarm(func() bool {
		if done() {
			return true
		}
		t.scheduler.Hurry(FastTick)
		return false
	})
}

func (t *Task) waitForAlarm(done func() bool) error {
	t.polls = true
	defer func() { t.polls = false }()
	return t.WaitUntil(done)
}

// Polls reports whether the task must be woken at each alarm.
func (t *Task) Polls() bool { return t.polls }
