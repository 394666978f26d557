package guest

import (
	"tandem/internal/guest/sys"
	"tandem/internal/mem"
	"tandem/internal/tracee"
)

// Some of i386's calls only wrap another, and most of those take its arguments from memory. Another thread could
// change that after a check. So the monitor reads it once, and has the inner call made by its own number.

// The numbers of the wrappers.
const (
	waitpidNumber   = 7
	umountNumber    = 22
	oldSelectNumber = 82
	oldMmapNumber   = 90
	// SocketcallNumber is that of the one wrapper which the agent opens too.
	SocketcallNumber = 102
	ipcNumber        = 117
)

// A SocketCall is what socketcall makes, and how many words of arguments it reads for that. The rest are zero.
type SocketCall struct {
	Nr    sys.Number
	Words uint64
}

// SocketCalls has them by socketcall's first argument.
var SocketCalls = [...]SocketCall{
	1: {sys.Socket, 3}, {sys.Bind, 3}, {sys.Connect, 3}, {sys.Listen, 2}, {sys.Accept4, 3}, {sys.Getsockname, 3}, {sys.Getpeername, 3},
	{sys.Socketpair, 4}, {sys.Sendto, 4}, {sys.Recvfrom, 4}, {sys.Sendto, 6}, {sys.Recvfrom, 6}, {sys.Shutdown, 2}, {sys.Setsockopt, 5},
	{sys.Getsockopt, 5}, {sys.Sendmsg, 3}, {sys.Recvmsg, 3}, {sys.Accept4, 4}, {sys.Recvmmsg, 5}, {sys.Sendmmsg, 4},
}

// These two have no number of their own, and ipc takes all of their arguments from registers.
var (
	semopForm      = Form{Nr: sys.Semop, Dialect: Narrow, Number: ipcNumber, lead: 1, places: &[6]Place{in(1), in(4), in(2)}}
	semtimedopForm = Form{Nr: sys.Semtimedop, Dialect: Narrow, Number: ipcNumber, lead: 4, places: &[6]Place{in(1), in(4), in(2), in(5)}}
)

// wrapped is the call inside a wrapper. The zero value is none.
type wrapped struct {
	Call
	// storesResult means that a success is written to resultAt, and zero is returned.
	storesResult bool
	resultAt     mem.Addr
}

func wrap(nr sys.Number, args ...uint64) wrapped {
	w := wrapped{Call: Call{Nr: nr, Dialect: Narrow}}
	copy(w.Args[:], args)
	return w
}

// wrapFrom is wrap for arguments in memory. It gives none if they cannot be read.
func wrapFrom(m mem.Memory, at, words uint64, nr sys.Number) wrapped {
	raw, ok := load(m, mem.Addr(at), words*I386.WordSize)
	if !ok {
		return wrapped{}
	}
	w := wrap(nr)
	for i := range w.Args {
		w.Args[i] = I386.Word(raw, i)
	}
	return w
}

// unwrap gives none for a call that is no wrapper, or that the wrapper's own row is to turn down.
func unwrap(number uint32, r tracee.Args, m mem.Memory) wrapped {
	switch number {
	case waitpidNumber:
		return wrap(sys.Wait4, r[0], r[1], r[2])
	case umountNumber:
		return wrap(sys.Umount2, r[0])
	case oldSelectNumber:
		return wrapFrom(m, r[0], 5, sys.Select)
	case oldMmapNumber:
		return wrapFrom(m, r[0], 6, sys.Mmap)
	case SocketcallNumber:
		if 0 < r[0] && r[0] < uint64(len(SocketCalls)) {
			return wrapFrom(m, r[1], SocketCalls[r[0]].Words, SocketCalls[r[0]].Nr)
		}
	case ipcNumber:
		return unwrapIPC(r, m)
	}
	return wrapped{}
}

func unwrapIPC(r tracee.Args, m mem.Memory) wrapped {
	const shmatOfIBCS, withVersion = 1<<16 | 21, 1 << 16
	first, second, third, pointer := r[1], r[2], r[3], r[4]
	switch uint16(r[0]) {
	case 1:
		return wrap(sys.Semop, first, pointer, second)
	case 2:
		return wrap(sys.Semget, first, second, third)
	case 3:
		if value, ok := I386.LoadPointer(m, mem.Addr(pointer)); ok {
			return wrapControl(sys.Semctl, 2, first, second, third, uint64(value))
		}
	case 4:
		return wrap(sys.Semtimedop, first, pointer, second, r[5])
	case 11:
		return wrap(sys.Msgsnd, first, pointer, second, third)
	case 12:
		if r[0] >= withVersion {
			return wrap(sys.Msgrcv, first, pointer, second, r[5], third)
		}
		if both, ok := mem.Load[[2]uint32](m, mem.Addr(pointer)); ok {
			return wrap(sys.Msgrcv, first, uint64(both[0]), second, uint64(both[1]), third)
		}
	case 13:
		return wrap(sys.Msgget, first, second)
	case 14:
		return wrapControl(sys.Msgctl, 1, first, second, pointer)
	case 21:
		if r[0] != shmatOfIBCS {
			return wrapped{wrap(sys.Shmat, first, pointer, second).Call, true, mem.Addr(third)}
		}
	case 22:
		return wrap(sys.Shmdt, pointer)
	case 23:
		return wrap(sys.Shmget, first, second, third)
	case 24:
		return wrapControl(sys.Shmctl, 1, first, second, pointer)
	}
	return wrapped{}
}

// wrapControl drops the flag by which a command asks for today's structures, as the inner call knows no others.
func wrapControl(nr sys.Number, command int, args ...uint64) wrapped {
	const current, remove = 0x100, 0
	if args[command]&current == 0 && args[command] != remove {
		return wrapped{}
	}
	args[command] &^= current
	return wrap(nr, args...)
}
