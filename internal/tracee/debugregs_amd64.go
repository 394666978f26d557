package tracee

import (
	"unsafe"

	"golang.org/x/sys/unix"

	"tandem/internal/mem"
)

// FloatRegs is the area that FXSAVE writes.
type FloatRegs [512]byte

// Watchpoints are the addresses of single bytes. Zero stands for none.
type Watchpoints [2]mem.Addr

const debugStatus, debugControl = 6, 7

// debugRegister returns the offset of one in the kernel's struct user.
func debugRegister(n int) uintptr { return 848 + 8*uintptr(n) }

func (s stop) FloatRegs() (regs FloatRegs, err error) {
	err = s.transfer(unix.PTRACE_GETFPREGS, 0, unsafe.Pointer(&regs))
	return regs, err
}

func (s stop) Watch(points Watchpoints) error {
	var control uintptr
	for n, at := range points {
		if at == 0 {
			continue
		}
		if err := s.setDebugRegister(n, uintptr(at)); err != nil {
			return err
		}
		enabled, onWrite := uintptr(1)<<(2*n), uintptr(1)<<(16+4*n)
		control |= enabled | onWrite
	}
	return s.setDebugRegister(debugControl, control)
}

func (s stop) setDebugRegister(n int, value uintptr) error {
	_, _, errno := unix.RawSyscall6(unix.SYS_PTRACE, unix.PTRACE_POKEUSR, uintptr(s), debugRegister(n), value, 0, 0)
	return s.check(unix.PTRACE_POKEUSR, errno)
}

func (s stop) Written() (written [len(Watchpoints{})]bool, err error) {
	var status uint64
	err = s.transfer(unix.PTRACE_PEEKUSR, debugRegister(debugStatus), unsafe.Pointer(&status))
	for n := range written {
		written[n] = status>>n&1 != 0
	}
	return written, err
}
