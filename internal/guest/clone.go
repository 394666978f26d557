package guest

import (
	"encoding/binary"

	"golang.org/x/sys/unix"

	"tandem/internal/guest/sys"
	"tandem/internal/mem"
	"tandem/internal/tracee"
)

// Clone is the kernel's struct clone_args, but that Stack is the child's stack pointer. Every way of
// making a thread or process is turned into one.
type Clone struct {
	Flags                      uint64
	PidFD, ChildTID, ParentTID mem.Addr
	ExitSignal                 uint64
	Stack                      mem.Addr
	StackSize                  uint64
	TLS                        mem.Addr
}

const cloneSize, exitSignalMask = 64, 0xff

// Has reports whether any of the flags is set.
func (c Clone) Has(flags uint64) bool { return c.Flags&flags != 0 }

// ReadClone decodes a fork, vfork, clone or clone3. The last gets ENOSYS for what a plain clone cannot
// do, and C libraries then do without.
func (a *ABI) ReadClone(nr sys.Number, args tracee.Args, m mem.Memory) (Clone, unix.Errno) {
	switch nr {
	case sys.Fork:
		return Clone{ExitSignal: uint64(unix.SIGCHLD)}, 0
	case sys.Vfork:
		return Clone{Flags: unix.CLONE_VM | unix.CLONE_VFORK, ExitSignal: uint64(unix.SIGCHLD)}, 0
	case sys.Clone:
		return Clone{Flags: uint64(uint32(args[0])) &^ exitSignalMask, ExitSignal: args[0] & exitSignalMask, Stack: mem.Addr(args[1]),
			ParentTID: mem.Addr(args[2]), PidFD: mem.Addr(args[2]), ChildTID: mem.Addr(args[3]), TLS: mem.Addr(args[4])}, 0
	}
	c, ok := mem.Load[Clone](m, mem.Addr(args[0]))
	chosenIDs, _ := mem.Load[[2]uint64](m, mem.Addr(args[0]).Add(cloneSize))
	switch {
	case args[1] < cloneSize || ok && (c.ExitSignal > exitSignalMask || c.Flags&exitSignalMask != 0 || (c.Stack == 0) != (c.StackSize == 0)):
		return c, unix.EINVAL
	case !ok:
		return c, unix.EFAULT
	case c.Flags>>32 != 0 || args[1] >= cloneSize+16 && chosenIDs[1] != 0:
		return c, unix.ENOSYS
	}
	c.Stack = c.Stack.Add(c.StackSize)
	return c, 0
}

// Bytes returns the structure that a clone3 was decoded from.
func (c Clone) Bytes() []byte {
	c.Stack -= mem.Addr(c.StackSize)
	raw, _ := binary.Append(nil, binary.LittleEndian, c) // It has a fixed size, so it always encodes.
	return raw
}

// CloneArgs returns the arguments of the plain clone that does the same.
func (a *ABI) CloneArgs(c Clone) tracee.Args {
	parentWord := c.ParentTID
	if c.Has(unix.CLONE_PIDFD) {
		parentWord = c.PidFD
	}
	return tracee.Args{c.Flags | c.ExitSignal, uint64(c.Stack), uint64(parentWord), uint64(c.ChildTID), uint64(c.TLS)}
}
