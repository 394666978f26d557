// Package tracee is the kernel interface: ptrace, seccomp, other processes' memory, /proc
// and the monitor's own signals. It knows nothing of replicas.
//
// ptrace answers only the thread that attached, so all of it must be called from the one
// locked OS thread that called Launch.
package tracee

import (
	"errors"
	"unsafe"

	"golang.org/x/sys/unix"

	"tandem/internal/mem"
)

// ErrGone means that a thread was killed while it was being worked on.
var ErrGone = errors.New("the thread has been killed")

// TID names a thread. The TID of a process's first thread also names the process.
type TID int32

// Interrupt asks a running thread to stop; an Interrupted event follows. One that has ended needs no
// stopping, and its end will be reported.
func (t TID) Interrupt() error {
	if err := stop(t).command(unix.PTRACE_INTERRUPT, 0); err != ErrGone {
		return err
	}
	return nil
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

// Writable returns how many bytes at the start of a range could be written. It rewrites one in each page with
// itself. In a range of over 4 MiB it takes the pages between that much and the last to be like the last.
func (t TID) Writable(r mem.Range) uint64 {
	const most = 1024
	var probes []unix.RemoteIovec
	for at := r.Start; at < r.End; at = mem.PageDown(at) + mem.PageSize {
		if len(probes) == most-1 {
			at = r.End - 1
		}
		probes = append(probes, unix.RemoteIovec{Base: uintptr(at), Len: 1})
	}
	found := make([]byte, len(probes)+1)
	good := len(probes)
	for _, copyAll := range []func(int, []unix.Iovec, []unix.RemoteIovec, uint) (int, error){unix.ProcessVMReadv, unix.ProcessVMWritev} {
		if good > 0 {
			good, _ = copyAll(int(t), []unix.Iovec{{Base: &found[0], Len: uint64(good)}}, probes[:good], 0)
		}
	}
	switch {
	case good <= 0:
		return 0
	case good == len(probes):
		return r.Size()
	}
	unsure := mem.Range{Start: mem.PageDown(mem.Addr(probes[good-1].Base)) + mem.PageSize, End: mem.PageDown(mem.Addr(probes[good].Base))}
	if unsure.Size() == 0 {
		return uint64(unsure.Start - r.Start)
	}
	return uint64(unsure.Start-r.Start) + t.Writable(unsure)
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
