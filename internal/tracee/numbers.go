package tracee

import (
	"golang.org/x/sys/unix"
)

// An epoll instance knows a file by its number too, so the monitor can register one for the program only
// under the program's number. It may borrow any that is free or a Duplicate's, since only the tracing
// thread uses those. Placeholders keep its other files off the lowest, which programs use most.

// numbers is the state of the monitor's own table.
var numbers struct {
	borrowable   []bool
	placeholders []uintptr // ascending
}

const (
	lowNumbers = 36
	// A table starts with room for 64, and with threads it takes milliseconds to grow.
	crowdedFrom = 56
)

func setBorrowable(fd uintptr, may bool) {
	if missing := int(fd) + 1 - len(numbers.borrowable); missing > 0 {
		numbers.borrowable = append(numbers.borrowable, make([]bool, missing)...)
	}
	numbers.borrowable[fd] = may
}

func isBorrowable(fd uintptr) bool {
	return fd < uintptr(len(numbers.borrowable)) && numbers.borrowable[fd]
}

func copyFrom(fd, lowest uintptr) (uintptr, bool) {
	copied, _, errno := unix.RawSyscall(unix.SYS_FCNTL, fd, unix.F_DUPFD_CLOEXEC, lowest)
	return copied, errno == 0
}

// replace cannot fail: both are open, and they differ.
func replace(fd, with uintptr) { _, _, _ = unix.RawSyscall(unix.SYS_DUP3, with, fd, unix.O_CLOEXEC) }

func closeOwn(fd uintptr) { _, _, _ = unix.RawSyscall(unix.SYS_CLOSE, fd, 0, 0) }

// ReserveLowNumbers places the placeholders, unless descriptors are scarce. Call it before opening any file.
func ReserveLowNumbers() {
	const plenty = 512
	var limit unix.Rlimit
	if unix.Getrlimit(unix.RLIMIT_NOFILE, &limit) != nil || limit.Cur < plenty {
		return
	}
	first, err := unix.Open("/", unix.O_PATH|unix.O_CLOEXEC, 0)
	for fd, ok := uintptr(first), err == nil; ok; fd, ok = copyFrom(fd, 0) {
		if fd >= lowNumbers {
			closeOwn(fd)
			return
		}
		setBorrowable(fd, true)
		numbers.placeholders = append(numbers.placeholders, fd)
	}
}

// packed moves a descriptor that will be kept to a placeholder's number, rather than let the table grow.
func packed(fd uintptr) uintptr {
	last := len(numbers.placeholders) - 1
	if fd < crowdedFrom || last < 0 {
		return fd
	}
	low := numbers.placeholders[last]
	numbers.placeholders = numbers.placeholders[:last]
	setBorrowable(low, false)
	replace(low, fd)
	closeOwn(fd)
	return low
}

// MayBorrow reports whether Control could use a number just now.
func MayBorrow(number FD) bool {
	return isBorrowable(uintptr(number)) || Duplicate{fd: uintptr(number)}.Call(unix.SYS_FCNTL, Args{1: unix.F_GETFD}) == -int64(unix.EBADF)
}

// Control makes an epoll_ctl on the duplicate, for the file that the program's arguments name. It reports
// false if their number cannot be borrowed.
func (d Duplicate) Control(args Args, file Duplicate) (int64, bool) {
	number := uintptr(uint32(args[2]))
	switch {
	case number == file.fd:
	case isBorrowable(number):
		saved, ok := copyFrom(number, 0)
		if !ok {
			return 0, false
		}
		defer closeOwn(saved)
		defer replace(number, saved)
		if replace(number, file.fd); d.fd == number {
			d.fd = saved
		}
	default:
		got, ok := copyFrom(file.fd, number)
		if !ok {
			return 0, false
		}
		defer closeOwn(got)
		if got != number {
			return 0, false
		}
	}
	return d.Call(unix.SYS_EPOLL_CTL, args), true
}
