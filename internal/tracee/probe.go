package tracee

import (
	"errors"
	"fmt"
	"math"
	"os"
	"runtime"
	"strconv"
	"unsafe"

	"golang.org/x/sys/unix"

	"tandem/internal/mem"
)

// CheckProc fails unless /proc shows the monitor's own PID namespace. In that of another, each
// pid would name some other process.
func CheckProc() error {
	if self, _ := os.Readlink("/proc/self"); self != strconv.Itoa(os.Getpid()) {
		return errors.New("/proc is missing, or belongs to another PID namespace; mount a new one (mount -t proc proc /proc, or unshare --mount-proc)")
	}
	return nil
}

// ProbeSeccomp fails unless a filter can hand calls to a tracer.
func ProbeSeccomp() error {
	action := uint32(unix.SECCOMP_RET_TRACE)
	if _, _, errno := unix.RawSyscall(unix.SYS_SECCOMP, unix.SECCOMP_GET_ACTION_AVAIL, 0, uintptr(unsafe.Pointer(&action))); errno != 0 {
		return errno
	}
	return nil
}

// IsFiltered reports whether the monitor has inherited a seccomp filter.
func IsFiltered() bool {
	mode, err := unix.PrctlRetInt(unix.PR_GET_SECCOMP, 0, 0, 0, 0)
	return mode != unix.SECCOMP_MODE_DISABLED || err != nil
}

// ProbeCloseRange fails if there is no close_range.
func ProbeCloseRange() error { return unix.CloseRange(math.MaxInt32, math.MaxInt32, 0) }

// ProbeRestart checks that a timed wait can go on after a tracer has interrupted it.
func ProbeRestart() error {
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	// The return from a handler leaves the kernel no call to resume. Go's runtime has one for this signal.
	if err := unix.Tgkill(os.Getpid(), unix.Gettid(), unix.SIGURG); err != nil {
		return err
	}
	if _, _, errno := unix.Syscall(unix.SYS_RESTART_SYSCALL, 0, 0, 0); errno != unix.EINTR {
		return fmt.Errorf("cannot resume a wait: %w", errno)
	}
	return nil
}

// Probe starts a traced process that never runs, and tries something on it at its first stop.
func Probe(try func(t TID, regs *Regs) error) error {
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	self, err := os.Executable()
	if err != nil {
		return err
	}
	first, err := Launch(Command{Path: self, Args: []string{self}, Files: []uintptr{0}})
	if err != nil {
		return err
	}
	t := first.TID
	defer func() {
		t.SignalProcess(unix.SIGKILL)
		_ = t.expect(Ended, 0) // Its end is the one thing that can come.
	}()
	var regs Regs
	if err := first.Stop.Regs(&regs); err != nil {
		return err
	}
	return try(t, &regs)
}

// ProbeMemory fails unless the monitor can read and write a process's data.
func ProbeMemory(t TID, regs *Regs) error {
	if word, ok := mem.Load[uint64](t, mem.Addr(regs.Rsp)); !ok || !mem.Store(t, mem.Addr(regs.Rsp), word) {
		return errors.New("process_vm_readv or process_vm_writev failed")
	}
	return nil
}

// ProbeCode fails unless the monitor can write to a process's code.
func ProbeCode(t TID, regs *Regs) error {
	code, err := t.OpenCode()
	if err != nil {
		return err
	}
	defer code.Close()
	_, err = code.WriteAt([]byte{0}, int64(regs.Rip))
	return err
}

// ProbeBorrowing fails unless the monitor can duplicate a process's descriptor.
func ProbeBorrowing(t TID, _ *Regs) error {
	file, err := t.Borrow(0)
	if err != nil {
		return err
	}
	return file.Close()
}

// CanTraceOtherUsers reports whether the monitor keeps its hold on a program that changes user.
func CanTraceOtherUsers() bool {
	const needed = 1<<unix.CAP_SYS_PTRACE | 1<<unix.CAP_KILL | 1<<unix.CAP_DAC_OVERRIDE
	held, _ := TID(os.Getpid()).field("status", "CapEff", 16)
	return held&needed == needed
}
