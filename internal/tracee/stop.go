package tracee

import (
	"fmt"
	"sync/atomic"
	"unsafe"

	"golang.org/x/sys/unix"
)

// Stop takes the ptrace requests that need a stopped thread. Only the Event of a stop holds one, and it
// serves until Resume. Only SIGKILL ends a stop otherwise, so a request that finds none gives ErrGone.
type Stop interface {
	// Resume lets the thread go on. At a signal stop, it takes sig; zero drops the signal.
	Resume(how Motion, sig unix.Signal) error
	Regs(into *Regs) error
	SetRegs(from *Regs) error
	// Arch returns the interface through which the thread made the call that it has stopped at.
	Arch() (Arch, error)
	// Relative returns the new thread at a Spawned stop, and the thread's former id at an Execed stop.
	Relative() (TID, error)
	// Siginfo returns the signal that the thread has stopped for.
	Siginfo() (Siginfo, error)
	SetSiginfo(Siginfo) error
	// Mask returns the signals that the thread blocks. While a call such as sigsuspend has a temporary
	// mask in force, it returns the mask that will come back.
	Mask() (SignalSet, error)
	SetMask(SignalSet) error
	// Queued returns the signals that wait for the thread or for its process. If there are too many to
	// list, it returns them all.
	Queued() (SignalSet, error)
	// FloatRegs returns the x87 and SSE registers.
	FloatRegs() (FloatRegs, error)
	// Watch has the thread get a SIGTRAP after each instruction that writes one of these bytes. It holds
	// until an exec, and for no new thread.
	Watch(Watchpoints) error
	// Written says at such a stop which of them it was for.
	Written() ([len(Watchpoints{})]bool, error)
}

// Arch is one of the AUDIT_ARCH values.
type Arch uint32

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

// stop is the kernel's Stop.
type stop TID

// recentStops spares each event an allocation.
var recentStops [256]atomic.Pointer[stop]

func stopOf(tid TID) Stop {
	slot := &recentStops[uint8(tid)]
	if known := slot.Load(); known != nil && *known == stop(tid) {
		return known
	}
	made := stop(tid)
	slot.Store(&made)
	return &made
}

func (s stop) check(request uintptr, errno unix.Errno) error {
	switch errno {
	case 0:
		return nil
	case unix.ESRCH:
		return ErrGone
	}
	return fmt.Errorf("ptrace request %#x on thread %d: %w", request, s, errno)
}

func (s stop) command(request, data uintptr) error {
	_, _, errno := unix.RawSyscall6(unix.SYS_PTRACE, request, uintptr(s), 0, data, 0, 0)
	return s.check(request, errno)
}

func (s stop) transfer(request, addr uintptr, data unsafe.Pointer) error {
	_, _, errno := unix.RawSyscall6(unix.SYS_PTRACE, request, uintptr(s), addr, uintptr(data), 0, 0)
	return s.check(request, errno)
}

func (s stop) Resume(how Motion, sig unix.Signal) error { return s.command(uintptr(how), uintptr(sig)) }

func (s stop) Regs(into *Regs) error { return s.transfer(unix.PTRACE_GETREGS, 0, unsafe.Pointer(into)) }

func (s stop) SetRegs(from *Regs) error {
	return s.transfer(unix.PTRACE_SETREGS, 0, unsafe.Pointer(from))
}

func (s stop) Arch() (Arch, error) {
	var info struct {
		op   uint32
		arch Arch
	}
	err := s.transfer(unix.PTRACE_GET_SYSCALL_INFO, unsafe.Sizeof(info), unsafe.Pointer(&info))
	return info.arch, err
}

func (s stop) Relative() (TID, error) {
	var message uint64
	err := s.transfer(unix.PTRACE_GETEVENTMSG, 0, unsafe.Pointer(&message))
	return TID(message), err
}

func (s stop) Siginfo() (Siginfo, error) {
	var info Siginfo
	err := s.transfer(unix.PTRACE_GETSIGINFO, 0, unsafe.Pointer(&info))
	return info, err
}

func (s stop) SetSiginfo(info Siginfo) error {
	return s.transfer(unix.PTRACE_SETSIGINFO, 0, unsafe.Pointer(&info))
}

func (s stop) Mask() (SignalSet, error) {
	var set SignalSet
	err := s.transfer(unix.PTRACE_GETSIGMASK, unsafe.Sizeof(set), unsafe.Pointer(&set))
	return set, err
}

func (s stop) SetMask(set SignalSet) error {
	return s.transfer(unix.PTRACE_SETSIGMASK, unsafe.Sizeof(set), unsafe.Pointer(&set))
}

func (s stop) Queued() (set SignalSet, err error) {
	var infos [8]Siginfo
	for _, queue := range [...]uint32{0, unix.PTRACE_PEEKSIGINFO_SHARED} {
		query := struct {
			offset       uint64
			flags, count uint32
		}{flags: queue, count: uint32(len(infos))}
		n, _, errno := unix.RawSyscall6(unix.SYS_PTRACE, unix.PTRACE_PEEKSIGINFO, uintptr(s),
			uintptr(unsafe.Pointer(&query)), uintptr(unsafe.Pointer(&infos)), 0, 0)
		if errno != 0 || int(n) == len(infos) {
			return AllSignals, s.check(unix.PTRACE_PEEKSIGINFO, errno)
		}
		for i := range n {
			set = set.With(infos[i].Signal())
		}
	}
	return set, nil
}
