// Package tracee is the kernel interface: ptrace, seccomp, other processes' memory, /proc
// and the monitor's own signals. It knows nothing of replicas.
//
// ptrace answers only the thread that attached, so all of it must be called from the one
// locked OS thread that called Launch.
package tracee

import (
	"errors"
	"fmt"
	"unsafe"

	"golang.org/x/sys/unix"

	"tandem/internal/mem"
)

// ErrGone means that a thread was killed while it was being worked on.
var ErrGone = errors.New("the thread has been killed")

// TID names a thread. The TID of a process's first thread also names the process.
type TID int32

// Motion is a way to let a stopped thread go on.
type Motion uintptr

// The motions, by where the thread stops next.
const (
	Run      Motion = unix.PTRACE_CONT       // at a trapped call or a signal
	RunCall  Motion = unix.PTRACE_SYSCALL    // also at the end of the current call
	Step     Motion = unix.PTRACE_SINGLESTEP // after one instruction, or on entering a handler
	StayPut  Motion = unix.PTRACE_LISTEN     // when its job-control stop ends
	detached Motion = unix.PTRACE_DETACH
)

func (t TID) check(request uintptr, errno unix.Errno) error {
	switch errno {
	case 0:
		return nil
	case unix.ESRCH:
		return ErrGone
	}
	return fmt.Errorf("ptrace request %#x on thread %d: %w", request, t, errno)
}

func (t TID) command(request, data uintptr) error {
	_, _, errno := unix.RawSyscall6(unix.SYS_PTRACE, request, uintptr(t), 0, data, 0, 0)
	return t.check(request, errno)
}

func (t TID) transfer(request, addr uintptr, data unsafe.Pointer) error {
	_, _, errno := unix.RawSyscall6(unix.SYS_PTRACE, request, uintptr(t), addr, uintptr(data), 0, 0)
	return t.check(request, errno)
}

// Resume lets a stopped thread go on. At a signal stop, it takes sig; zero drops the signal.
func (t TID) Resume(how Motion, sig unix.Signal) error {
	return t.command(uintptr(how), uintptr(sig))
}

// Interrupt asks a running thread to stop; an Interrupted event follows.
func (t TID) Interrupt() error { return t.command(unix.PTRACE_INTERRUPT, 0) }

// Regs reads a stopped thread's registers.
func (t TID) Regs(into *Regs) error {
	return t.transfer(unix.PTRACE_GETREGS, 0, unsafe.Pointer(into))
}

// SetRegs writes a stopped thread's registers.
func (t TID) SetRegs(from *Regs) error {
	return t.transfer(unix.PTRACE_SETREGS, 0, unsafe.Pointer(from))
}

// Relative returns the new thread at a Spawned stop, and the thread's former id at an
// Execed stop.
func (t TID) Relative() (TID, error) {
	var message uint64
	err := t.transfer(unix.PTRACE_GETEVENTMSG, 0, unsafe.Pointer(&message))
	return TID(message), err
}

// Siginfo returns the signal that a thread has stopped for.
func (t TID) Siginfo() (Siginfo, error) {
	var info Siginfo
	err := t.transfer(unix.PTRACE_GETSIGINFO, 0, unsafe.Pointer(&info))
	return info, err
}

// SetSiginfo replaces the details of the signal that a thread has stopped for.
func (t TID) SetSiginfo(info Siginfo) error {
	return t.transfer(unix.PTRACE_SETSIGINFO, 0, unsafe.Pointer(&info))
}

// Mask returns the signals that a stopped thread blocks. While a call such as sigsuspend has
// a temporary mask in force, it returns the mask that will come back.
func (t TID) Mask() (SignalSet, error) {
	var set SignalSet
	err := t.transfer(unix.PTRACE_GETSIGMASK, unsafe.Sizeof(set), unsafe.Pointer(&set))
	return set, err
}

// SetMask sets the signals that a stopped thread blocks.
func (t TID) SetMask(set SignalSet) error {
	return t.transfer(unix.PTRACE_SETSIGMASK, unsafe.Sizeof(set), unsafe.Pointer(&set))
}

// Queued returns the signals that wait for a stopped thread or for its process. If there are
// too many to list, it returns them all.
func (t TID) Queued() (set SignalSet) {
	var infos [8]Siginfo
	for _, queue := range [...]uint32{0, unix.PTRACE_PEEKSIGINFO_SHARED} {
		query := struct {
			offset       uint64
			flags, count uint32
		}{flags: queue, count: uint32(len(infos))}
		n, _, errno := unix.RawSyscall6(unix.SYS_PTRACE, unix.PTRACE_PEEKSIGINFO, uintptr(t),
			uintptr(unsafe.Pointer(&query)), uintptr(unsafe.Pointer(&infos)), 0, 0)
		if errno != 0 || int(n) == len(infos) {
			return AllSignals
		}
		for i := range n {
			set = set.With(infos[i].Signal())
		}
	}
	return set
}

// Signal sends sig to one thread of a process.
func (t TID) Signal(process TID, sig unix.Signal) error {
	if unix.Tgkill(int(process), int(t), sig) == unix.ESRCH {
		return ErrGone
	}
	return nil
}

// SignalProcess sends sig to a whole process. The process must not have been reaped, or its
// id could be another's.
func (t TID) SignalProcess(sig unix.Signal) {
	_ = unix.Kill(int(t), sig) // It fails only if the process has already ended.
}

// Read implements mem.Memory.
func (t TID) Read(at mem.Addr, into []byte) int {
	return t.copyMemory(unix.SYS_PROCESS_VM_READV, at, into)
}

// Write implements mem.Memory.
func (t TID) Write(at mem.Addr, from []byte) int {
	return t.copyMemory(unix.SYS_PROCESS_VM_WRITEV, at, from)
}

func (t TID) copyMemory(call uintptr, at mem.Addr, buffer []byte) int {
	if len(buffer) == 0 {
		return 0
	}
	local := unix.Iovec{Base: &buffer[0], Len: uint64(len(buffer))}
	remote := unix.RemoteIovec{Base: uintptr(at), Len: len(buffer)}
	n, _, errno := unix.RawSyscall6(call, uintptr(t), uintptr(unsafe.Pointer(&local)), 1,
		uintptr(unsafe.Pointer(&remote)), 1, 0)
	if errno != 0 {
		return 0
	}
	return int(n)
}
