// Package monitortest runs rooms of the monitor against fake replicas: threads that follow a small
// program under a simulated kernel, in an order that a seed chooses. No process is traced.
package monitortest

import (
	"errors"
	"math/rand/v2"
	"os"
	"testing"

	"golang.org/x/sys/unix"

	"tandem/internal/agent"
	"tandem/internal/calls"
	"tandem/internal/guest"
	"tandem/internal/layout"
	"tandem/internal/mem"
	"tandem/internal/monitor/record"
	"tandem/internal/monitor/replica"
	"tandem/internal/monitor/space"
	"tandem/internal/monitor/task"
	"tandem/internal/tracee"
	"tandem/internal/x86"
)

// World is one process with one thread set. Its descriptors are the test's own.
type World struct {
	Set     *replica.Set
	Threads []*Thread
	Random  *rand.Rand
	// Data is the leader's address of DataSize bytes for the program to use.
	Data    mem.Addr
	Program []Instruction

	// Kernel, if not nil, answers the calls that are not about signals or mappings. Otherwise they give 0.
	Kernel func(t *Thread, call replica.Request) calls.Result
	// BeforeStep, if not nil, runs before each step of any thread.
	BeforeStep func()
	// Polling says whether the monitor notices a post by itself.
	Polling replica.Polling
	// Requests counts the ptrace requests. The one with the number FailAt gives ErrInjected.
	Requests, FailAt int

	tasks *task.Scheduler
	code  mem.Addr
	order []bool // for each record in the ring, whether it is for a signal
}

// DataSize is enough for a write that is sealed in pieces.
const DataSize = 16 << 20

// The errors of a simulation.
var (
	ErrInjected = errors.New("the injected failure of a ptrace request")
	ErrStuck    = errors.New("nothing can move")
)

// NewWorld returns one whose threads have just been born.
func NewWorld(t testing.TB, seed uint64, replicas int) *World {
	w := &World{Random: rand.New(rand.NewPCG(seed, 0)), tasks: task.NewScheduler()}
	gates := layout.Gates(layout.Full, replicas, false, w.Random)
	l, err := layout.New(layout.Full, layout.LowHalves, gates, nil, w.Random)
	if err != nil {
		t.Fatal(err)
	}
	w.code, _ = l.Place(layout.Request{Size: codeSize})
	w.Data, _ = l.Place(layout.Request{Size: DataSize})
	pids, members := make([]tracee.TID, replicas), make([]replica.Member, replicas)
	for r := range replicas {
		thread := &Thread{world: w, regs: guest.AMD64.Regs(), actions: map[unix.Signal]tracee.Action{}}
		w.Threads, pids[r], members[r] = append(w.Threads, thread), tracee.Self, replica.Member{ID: tracee.TID(-2 - r), Kernel: thread}
	}
	run := &replica.Run{Tasks: w.tasks, Record: new(record.Record), Gates: replica.Gates{x86.Bits64: gates}}
	w.Set = run.NewProcess(pids, guest.AMD64, &space.Space{Layout: l, Program: "fake"}).NewSet(members, 0)
	for r, thread := range w.Threads {
		thread.real = w.Set.Threads()[r]
		top := thread.Own(l.StackTop())
		thread.add(mem.Span(thread.Own(w.Data), DataSize), true)
		thread.add(mem.Range{Start: top - stackSize, End: top}, true)
		thread.add(thread.real.Gate(), true)
		thread.regs.SetSP(top)
		thread.regs.SetPC(thread.Own(w.code))
		thread.regs.Return(0)
		thread.stop(tracee.Interrupted, 0)
	}
	return w
}

// Attach gives stopped threads a block and a mailbox each, as the agent would.
func (w *World) Attach(t testing.TB, threads replica.Group) {
	fd, err := unix.MemfdCreate("rings", unix.MFD_CLOEXEC|unix.MFD_ALLOW_SEALING)
	if err != nil {
		t.Error(err)
	}
	rings, err := agent.NewRings(os.NewFile(uintptr(fd), "rings"), threads.Len())
	if err != nil {
		t.Error(err)
	}
	t.Cleanup(rings.Close)
	threads.Attach(func(t *replica.Thread) mem.Addr { return t.Gate().Start }, rings.Take(1), true)
}

// Leader returns the first thread.
func (w *World) Leader() *Thread { return w.Threads[0] }

// Fill writes the same bytes into every replica, at an offset in its data.
func (w *World) Fill(offset uint64, data []byte) {
	for _, t := range w.Threads {
		t.Write(t.At(offset), data)
	}
}

// Run runs body as the set's task, and moves the threads whenever that waits.
func (w *World) Run(body func() error) (err error) {
	const mostSteps = 1_000_000
	done := false
	w.Set.Task.Start(func() { err, done = body(), true })
	for steps := 0; ; steps++ {
		if w.Polling != replica.NotPolled && w.Set.HasPost() {
			w.Set.Task.Wake()
		}
		// The monitor is not always quick to run, so events can pile up.
		if w.Random.IntN(3) > 0 || len(w.movable()) == 0 {
			w.tasks.RunReady()
		}
		if done {
			return err
		}
		if w.BeforeStep != nil {
			w.BeforeStep()
		}
		movable := w.movable()
		if len(movable) == 0 || steps > mostSteps {
			w.Set.Task.Doom()
			w.tasks.RunReady()
			return ErrStuck
		}
		movable[w.Random.IntN(len(movable))].step()
	}
}

func (w *World) movable() (threads []*Thread) {
	for _, t := range w.Threads {
		if t.canMove() {
			threads = append(threads, t)
		}
	}
	return threads
}
