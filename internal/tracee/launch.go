package tracee

import (
	"errors"
	"fmt"
	"os"
	"strings"
	"syscall"

	"golang.org/x/sys/unix"
)

const traceOptions = unix.PTRACE_O_EXITKILL | unix.PTRACE_O_TRACESYSGOOD | unix.PTRACE_O_TRACESECCOMP |
	unix.PTRACE_O_TRACECLONE | unix.PTRACE_O_TRACEFORK | unix.PTRACE_O_TRACEVFORK | unix.PTRACE_O_TRACEEXEC

// ErrUnloadable is a file of which the kernel has found, too late for exec to fail, that it cannot be loaded.
var ErrUnloadable = errors.New("the kernel could not load it, which ends a process with SIGSEGV; the file may be cut short")

// Command describes a process to start.
type Command struct {
	Path      string
	Args, Env []string
	// Files become descriptors 0, 1 and so on. The monitor's other descriptors are passed on
	// unless they are close-on-exec.
	Files []uintptr
	// OwnGroup keeps the process out of reach of signals sent to the caller's job.
	OwnGroup bool
}

// Launch starts a traced process, and returns its stop before its first instruction, as that of any
// new thread would look. The process has a parent-death signal of SIGKILL, which the caller may clear. If exec fails, the
// error is its bare unix.Errno.
func Launch(c Command) (Event, error) {
	if err := CheckProc(); err != nil {
		return Event{}, err
	}
	env, places := makeRoomForPID(c.Env)
	orphaned := unix.SIGKILL
	if _, _, errno := unix.RawSyscall(unix.SYS_GETPPID, 0, 0, 0); errno != 0 {
		orphaned = 0 // The child would take a denied getppid to mean that its parent has died.
	}
	pid, err := syscall.ForkExec(c.Path, c.Args, &syscall.ProcAttr{Env: env, Files: c.Files,
		Sys: &syscall.SysProcAttr{Ptrace: true, Pdeathsig: orphaned, Setpgid: c.OwnGroup}})
	if errors.Is(err, unix.EPERM) || errors.Is(err, unix.ENOSYS) {
		return Event{}, fmt.Errorf("cannot trace %s: %s", c.Path, whyUntraceable())
	}
	if err != nil {
		return Event{}, err
	}
	t := TID(pid)
	if err = t.seize(); err == nil {
		err = t.fillInPID(env, places)
	}
	if err != nil {
		t.SignalProcess(unix.SIGKILL)
		return Event{}, fmt.Errorf("cannot trace %s: %w", c.Path, err)
	}
	return Event{TID: t, Cause: Interrupted, Stop: stop(t)}, nil
}

// seize trades the PTRACE_TRACEME that Go offers for PTRACE_SEIZE, which job control needs.
// The process sits in a job-control stop in between, so it never runs untraced.
func (t TID) seize() error {
	if err := t.expect(Signaled, unix.SIGTRAP); err != nil {
		return err
	}
	if err := stop(t).Resume(detached, unix.SIGSTOP); err != nil {
		return err
	}
	if err := stop(t).command(unix.PTRACE_SEIZE, traceOptions); err != nil {
		return err
	}
	if err := t.expect(JobStopped, unix.SIGSTOP); err != nil {
		return err
	}
	if err := stop(t).SetMask(0); err != nil {
		return err
	}
	// Only this signal stops the process again before it has a filter.
	if err := unix.Kill(int(t), unix.SIGCONT); err != nil {
		return fmt.Errorf("kill: %w", err)
	}
	if err := stop(t).Resume(Run, 0); err != nil {
		return err
	}
	return t.expect(Signaled, unix.SIGCONT)
}

// expect runs a process that has yet to start up to one stop. Only a signal sent to the whole
// job in this instant can come first, and the monitor gets its own copy of that to pass on.
func (t TID) expect(cause Cause, sig unix.Signal) error {
	for {
		event, err := waitFor(t, 0, false)
		switch {
		case err == unix.EINTR:
			continue
		case err != nil:
			return err
		case event.Cause == Ended:
			return ErrGone
		case event.Cause == cause && event.Signal == sig:
			return nil
		case event.Cause == Signaled && event.Signal == unix.SIGSEGV:
			return ErrUnloadable
		}
		var pass unix.Signal
		if event.Cause == Signaled && event.Signal == unix.SIGSTOP {
			pass = unix.SIGSTOP
		}
		if err := stop(t).Resume(Run, pass); err != nil {
			return err
		}
	}
}

// YamaScope returns kernel.yama.ptrace_scope, or "" on a kernel without Yama.
func YamaScope() string {
	raw, _ := os.ReadFile("/proc/sys/kernel/yama/ptrace_scope")
	return strings.TrimSpace(string(raw))
}

func whyUntraceable() string {
	if scope := YamaScope(); scope == "2" || scope == "3" {
		return "kernel.yama.ptrace_scope is " + scope + ", and tandem needs 0 or 1"
	}
	return "ptrace is denied; tandem cannot run under a debugger, another tandem, or a sandbox that forbids ptrace"
}
