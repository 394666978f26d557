package guest

import (
	"encoding/binary"
	"time"

	"golang.org/x/sys/unix"

	"tandem/internal/mem"
	"tandem/internal/tracee"
)

// LoadIovec reads one element of an array of struct iovec.
func (a *ABI) LoadIovec(m mem.Memory, array mem.Addr, index uint64) (mem.Range, bool) {
	raw, ok := load(m, array.Add(index*2*a.WordSize), 2*a.WordSize)
	return mem.Span(mem.Addr(a.Word(raw, 0)), a.Word(raw, 1)), ok
}

// loadTimespec reads one. Of the nanoseconds, the kernel takes no more than a word.
func (d Dialect) loadTimespec(m mem.Memory, at mem.Addr) (seconds int64, nanoseconds uint64, ok bool) {
	if d == Narrow {
		both, ok := mem.Load[[2]int32](m, at)
		return int64(both[0]), uint64(both[1]), ok
	}
	both, ok := mem.Load[[2]int64](m, at)
	return both[0], d.ABI().cut(uint64(both[1])), ok
}

// LoadTimeout reads a struct timespec. It fails for one too long to be worth counting down.
func (d Dialect) LoadTimeout(m mem.Memory, at mem.Addr) (time.Duration, bool) {
	seconds, nanoseconds, ok := d.loadTimespec(m, at)
	return time.Duration(seconds)*time.Second + time.Duration(nanoseconds), ok && uint64(seconds) < 1<<32
}

// CheckTimeout returns the error with which the kernel would turn down a struct timespec, if any.
func (d Dialect) CheckTimeout(m mem.Memory, at mem.Addr) unix.Errno {
	switch seconds, nanoseconds, ok := d.loadTimespec(m, at); {
	case !ok:
		return unix.EFAULT
	case seconds < 0 || nanoseconds >= uint64(time.Second):
		return unix.EINVAL
	}
	return 0
}

// Timespec encodes a struct timespec.
func (d Dialect) Timespec(length time.Duration) []byte {
	fields := AMD64
	if d == Narrow {
		fields = I386
	}
	return fields.Words(uint64(length/time.Second), uint64(length%time.Second))
}

// SignalSetSize is that of the kernel's sigset_t.
const SignalSetSize = 8

// LoadAction reads the kernel's struct sigaction.
func (a *ABI) LoadAction(m mem.Memory, at mem.Addr) (tracee.Action, bool) {
	raw, ok := load(m, at, 3*a.WordSize+SignalSetSize)
	return tracee.Action{Handler: mem.Addr(a.Word(raw, 0)), Flags: tracee.ActionFlags(a.Word(raw, 1)), Restorer: mem.Addr(a.Word(raw, 2)),
		Mask: tracee.SignalSet(binary.LittleEndian.Uint64(raw[3*a.WordSize:]))}, ok
}

// Action encodes one.
func (a *ABI) Action(action tracee.Action) []byte {
	return binary.LittleEndian.AppendUint64(a.Words(uint64(action.Handler), uint64(action.Flags), uint64(action.Restorer)), uint64(action.Mask))
}

// LoadQueuedDetails reads what the kernel passes on of a queued signal's siginfo_t, which is all that
// it keeps but the number. What is unreadable is zero.
func (a *ABI) LoadQueuedDetails(m mem.Memory, at mem.Addr) (details []byte, value uint64) {
	const number, head, sender = 4, 12, 8
	union := (head + a.WordSize - 1) &^ (a.WordSize - 1)
	raw, _ := load(m, at, union+sender+3*a.WordSize)
	word, _ := a.LoadPointer(m, at.Add(union+sender))
	return raw[number:], uint64(word)
}

// RobustHead is the kernel's struct robust_list_head.
type RobustHead struct {
	First   mem.Addr
	Offset  mem.Addr // from an entry to its futex word
	Pending mem.Addr
}

// RobustHeadSize is the size of one in the program.
func (a *ABI) RobustHeadSize() uint64 { return 3 * a.WordSize }

// LoadRobustHead reads one.
func (a *ABI) LoadRobustHead(m mem.Memory, at mem.Addr) (RobustHead, bool) {
	raw, ok := load(m, at, a.RobustHeadSize())
	unused := 64 - 8*a.WordSize
	offset := int64(a.Word(raw, 1)<<unused) >> unused
	return RobustHead{mem.Addr(a.Word(raw, 0)), mem.Addr(offset), mem.Addr(a.Word(raw, 2))}, ok
}

// LoadFilterHeader reads a struct sock_fprog: the number of a filter's instructions, and where they are.
func (a *ABI) LoadFilterHeader(m mem.Memory, at mem.Addr) (length uint16, code mem.Addr, ok bool) {
	raw, ok := load(m, at, 2*a.WordSize)
	return uint16(a.Word(raw, 0)), mem.Addr(a.Word(raw, 1)), ok
}

// Filter encodes a struct sock_fprog that will lie at an address, followed by its instructions.
func (a *ABI) Filter(at mem.Addr, code []byte) []byte {
	const instructionSize = 8
	return append(a.Words(uint64(len(code)/instructionSize), uint64(at)+2*a.WordSize), code...)
}
