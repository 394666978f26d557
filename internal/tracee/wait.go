package tracee

import (
	"errors"
	"fmt"
	"os"
	"strings"
	"sync/atomic"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

// Cause is why a thread stopped.
type Cause uint8

// The causes.
const (
	Woken       Cause = iota // no thread stopped: Wake was called
	Ended                    // the thread exited or was killed
	AtCall                   // seccomp trapped a call, which has not run
	AfterCall                // a call that was resumed with RunCall has returned
	Signaled                 // the thread is about to take a signal
	Spawned                  // a clone made a thread or process
	Execed                   // an exec replaced the program
	JobStopped               // the process has been stopped by a signal
	Interrupted              // a new thread's first stop, an Interrupt, or the end of a job-control stop
)

// Event is one stop, or the end, of a traced thread.
type Event struct {
	TID    TID
	Cause  Cause
	Signal unix.Signal     // for Signaled and JobStopped
	Status unix.WaitStatus // for Ended
	Stop   Stop            // for all but Ended and Woken
}

// ErrNoneLeft means that the monitor has no child and no tracee.
var ErrNoneLeft = errors.New("no process is left")

// Waiter waits for events on the tracing thread, and can be woken from other goroutines.
type Waiter struct {
	thread int
	woken  atomic.Bool
	// preemptible means that the runtime will signal a goroutine that keeps its processor.
	preemptible bool
}

// NewWaiter must be called on the tracing thread.
func NewWaiter() *Waiter {
	// The Go runtime takes a stray SIGURG calmly. Without SA_RESTART, one also ends wait4.
	action := sigaction(unix.SIGURG, nil)
	action.Flags &^= FlagRestart
	sigaction(unix.SIGURG, &action)
	// Each stop raises SIGCHLD, which costs nothing only while it has no handler.
	sigaction(unix.SIGCHLD, &Action{})
	return &Waiter{thread: unix.Gettid(), preemptible: !strings.Contains(os.Getenv("GODEBUG"), "asyncpreemptoff")}
}

// Wait returns the next event.
//
// A wait that the runtime knows of costs a burst of its timer wake-ups, which is more than the
// stop itself. So the first is hidden from it. If that lasts, or the collector needs this thread,
// the runtime's own SIGURG ends it, and the next is an ordinary one.
func (w *Waiter) Wait() (Event, error) {
	for hidden := w.preemptible; !w.woken.Swap(false); hidden = false {
		event, err := waitFor(-1, 0, hidden)
		if err != unix.EINTR {
			return event, err
		}
	}
	return Event{Cause: Woken}, nil
}

// Poll returns an event if one is ready.
func (w *Waiter) Poll() (Event, bool) { return TID(-1).Poll() }

// Poll returns the thread's event if one is ready. Unlike a wait for any thread, it does not take
// longer when there are many.
func (t TID) Poll() (Event, bool) {
	event, err := waitFor(t, unix.WNOHANG, true)
	return event, err == nil && event.TID != 0
}

// Pending is Wait, if that would return at once.
func (w *Waiter) Pending() (Event, bool) {
	if w.woken.Swap(false) {
		return Event{Cause: Woken}, true
	}
	return w.Poll()
}

// CheckWake gives an error if a sandbox forbids what Wake needs.
func (w *Waiter) CheckWake() error {
	if err := unix.Tgkill(unix.Getpid(), w.thread, 0); err != nil {
		return fmt.Errorf("cannot signal tandem's own thread, which needs getpid, gettid and tgkill: %w", err)
	}
	return nil
}

// Wake makes Wait return a Woken event. It returns once that has happened, or stop is closed.
func (w *Waiter) Wake(stop <-chan struct{}) {
	w.woken.Store(true)
	// A signal that lands just before wait4 starts is lost, so repeat it.
	for w.woken.Load() {
		_ = unix.Tgkill(unix.Getpid(), w.thread, unix.SIGURG) // Our own thread is always there.
		select {
		case <-stop:
			return
		case <-time.After(time.Millisecond):
		}
	}
}

func waitFor(tid TID, flags uintptr, hidden bool) (Event, error) {
	var status unix.WaitStatus
	var got uintptr
	var errno unix.Errno
	if flags |= unix.WALL | unix.WNOTHREAD; hidden {
		got, _, errno = unix.RawSyscall6(unix.SYS_WAIT4, uintptr(tid), uintptr(unsafe.Pointer(&status)), flags, 0, 0, 0)
	} else {
		got, _, errno = unix.Syscall6(unix.SYS_WAIT4, uintptr(tid), uintptr(unsafe.Pointer(&status)), flags, 0, 0, 0)
	}
	switch errno {
	case 0:
		return decode(TID(got), status), nil
	case unix.EINTR:
		return Event{}, errno
	case unix.ECHILD:
		return Event{}, ErrNoneLeft
	}
	return Event{}, fmt.Errorf("waiting for the replicas: %w", errno)
}

func decode(tid TID, status unix.WaitStatus) Event {
	if !status.Stopped() {
		return Event{TID: tid, Cause: Ended, Status: status}
	}
	event := Event{TID: tid, Cause: Signaled, Signal: status.StopSignal(), Stop: stopOf(tid)}
	switch status >> 16 {
	case unix.PTRACE_EVENT_SECCOMP:
		event.Cause = AtCall
	case unix.PTRACE_EVENT_CLONE, unix.PTRACE_EVENT_FORK, unix.PTRACE_EVENT_VFORK:
		event.Cause = Spawned
	case unix.PTRACE_EVENT_EXEC:
		event.Cause = Execed
	case unix.PTRACE_EVENT_STOP:
		event.Cause = JobStopped
		if event.Signal == unix.SIGTRAP {
			event.Cause = Interrupted
		}
	default:
		if event.Signal == unix.SIGTRAP|0x80 {
			event.Cause = AfterCall
		}
	}
	return event
}
