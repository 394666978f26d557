package calls

import (
	"slices"

	"golang.org/x/sys/unix"

	"tandem/internal/guest/sys"
	"tandem/internal/tracee"
)

// NamesDescriptor reports whether a call has, in its registers, a descriptor that is wanted.
func (r *Row) NamesDescriptor(c *Call, wanted func(tracee.FD) bool) bool {
	v := r.decode(c)
	for i := range r.args {
		if r.registers.descriptors&(1<<i) != 0 && r.args[i].used(&v) && wanted(tracee.FD(v[i])) {
			return true
		}
	}
	return false
}

// StartsWithDescriptor reports whether the first argument is one, which the kernel looks up before all else.
func (r *Row) StartsWithDescriptor() bool {
	return len(r.args) > 0 && r.args[0].notation == asDescriptor
}

// HidesDescriptors reports whether a call that makes none may name some elsewhere, as poll and sendmsg do.
func (r *Row) HidesDescriptors() bool {
	return slices.ContainsFunc(r.args, func(a arg) bool { return a.hidesDescriptors() })
}

func (a *arg) hidesDescriptors() bool {
	return a.content == contentBitmap || a.content == contentControl || a.shape != nil &&
		slices.ContainsFunc(a.shape.fields, func(f arg) bool { return f.notation == asDescriptor || f.hidesDescriptors() })
}

// MayMakeDescriptor reports whether a call may give the program a descriptor, or find one by a path. That
// is any that is not known to do neither.
func (r *Row) MayMakeDescriptor(nr Number) bool {
	switch nr {
	case sys.Recvmsg, sys.Recvmmsg:
		return true
	case sys.Close, sys.EpollCtl, sys.Shutdown, sys.Fadvise64, sys.Getrandom, sys.Futex, sys.Wait4, sys.Waitid, sys.Pause,
		sys.Brk, sys.Mmap, sys.Munmap, sys.Mremap, sys.Mprotect, sys.Madvise,
		sys.RtSigaction, sys.RtSigreturn, sys.RtSigtimedwait, sys.RtSigsuspend, sys.Exit, sys.ExitGroup:
		return false
	}
	return r.Class == Effect && r.Who != Absent
}

// AsksForSIGIO reports whether a call has its descriptor raise signals, which a mere read or write can then do.
func (c *Call) AsksForSIGIO() bool {
	const fioasync = 0x5452
	command := uint32(c.Args[1])
	return c.Nr == sys.Fcntl && (command == unix.F_NOTIFY || command == unix.F_SETFL && c.Args[2]&unix.O_ASYNC != 0) ||
		c.Nr == sys.Ioctl && command == fioasync
}
