package task

import (
	"slices"
	"testing"

	"tandem/internal/tracee"
)

func TestALockIsHeldAcrossWaitsAndFreedByADoomedHolder(t *testing.T) {
	s := NewScheduler()
	var lock Lock
	var entered []int
	tasks, errs := make([]*Task, 3), make([]error, 3)
	for i := range tasks {
		tasks[i] = s.NewTask()
		tasks[i].Start(func() {
			errs[i] = tasks[i].Holding(&lock, func() error {
				entered = append(entered, i)
				return tasks[i].WaitUntil(func() bool { return i == 2 })
			})
		})
	}
	s.RunReady()
	tasks[1].Doom()
	if s.RunReady(); !slices.Equal(entered, []int{0}) {
		t.Fatalf("tasks %v entered, though the first still holds the lock", entered)
	}
	tasks[0].Doom()
	s.RunReady()
	if want := []error{tracee.ErrGone, tracee.ErrGone, nil}; !slices.Equal(entered, []int{0, 2}) || !slices.Equal(errs, want) {
		t.Errorf("tasks %v entered, and ended with %v", entered, errs)
	}
}

func TestNoTaskRunsAfterAHalt(t *testing.T) {
	s := NewScheduler()
	s.NewTask().Start(s.Halt)
	s.NewTask().Start(func() { t.Error("a task ran") })
	if s.RunReady(); !s.Halted() {
		t.Error("the first task did not run")
	}
}

func TestAFinishedJobRingsTheAlarm(t *testing.T) {
	s := NewScheduler()
	s.timer.Stop()
	rang, stop, release := make(chan struct{}), make(chan struct{}), make(chan struct{})
	defer close(stop)
	go s.KeepRinging(func() { rang <- struct{}{} }, stop)
	var result, seen int
	waiter := s.NewTask()
	waiter.Start(func() {
		if err := waiter.Await(s.Background(func() { <-release; result = 42 })); err == nil {
			seen = result
		}
	})
	if s.RunReady(); !waiter.Polls() {
		t.Fatal("the task does not ask to be woken")
	}
	close(release)
	<-rang
	waiter.Wake()
	if s.RunReady(); seen != 42 {
		t.Errorf("the task saw %d", seen)
	}
}
