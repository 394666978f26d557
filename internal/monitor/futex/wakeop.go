package futex

import (
	"golang.org/x/sys/unix"

	"tandem/internal/calls"
	"tandem/internal/guest/sys"
	"tandem/internal/mem"
	"tandem/internal/monitor/execute"
	"tandem/internal/monitor/replica"
	"tandem/internal/tracee"
)

const wakeOpCommand = 5

// wakeOp is the last argument of FUTEX_WAKE_OP: a change to a word, and a test of its old value.
type wakeOp uint32

// field returns one of its two signed arguments.
func (op wakeOp) field(shift int) int32 { return int32(op>>shift) << 20 >> 20 }

func (op wakeOp) apply(old uint32) (changed uint32, known bool) {
	const isShift = 1 << 31
	by := uint32(op.field(12))
	if op&isShift != 0 {
		by = 1 << (by & 31)
	}
	results := [...]uint32{by, old + by, old | by, old &^ by, old ^ by}
	if which := int(op >> 28 & 7); which < len(results) {
		return results[which], true
	}
	return old, false
}

func (op wakeOp) holds(old uint32) (holds, known bool) {
	a, b := int32(old), op.field(0)
	results := [...]bool{a == b, a != b, a < b, a <= b, a > b, a >= b}
	if which := int(op >> 24 & 15); which < len(results) {
		return results[which], true
	}
	return false, false
}

// wakeAfterChange changes the word as a sync op, and then has the leader do the waking. A thread that comes
// to wait in between finds the new value, as it would after the call.
func (t *Thread) wakeAfterChange(c execute.Call) error {
	args := c.Args()
	word, op := mem.Addr(args[4]), wakeOp(args[5])
	switch _, known := op.apply(0); {
	case args[0]%4 != 0 || word%4 != 0:
		return c.Fail(unix.EINVAL)
	case !known || args[1]&tracee.FutexRealtime != 0:
		return c.Fail(unix.ENOSYS)
	}
	var old uint32
	writable, err := t.tryUpdate(word, 0, func(found uint32) (uint32, bool) {
		old = found
		return op.apply(found)
	})
	wakes := [][2]uint64{{args[0], args[2]}}
	switch holds, known := op.holds(old); {
	case err != nil:
		return err
	case !writable:
		return c.Fail(unix.EFAULT)
	case !known:
		return c.Fail(unix.ENOSYS)
	case holds:
		wakes = append(wakes, [2]uint64{args[4], args[3]})
	}
	var woken calls.Result
	for _, wake := range wakes {
		result, err := t.wake(mem.Addr(wake[0]), args[1]&tracee.FutexPrivate, wake[1])
		if err != nil || result.Failed() {
			c.Answer(result)
			return err
		}
		woken += result
	}
	return c.Return(woken)
}

func (t *Thread) wake(word mem.Addr, private, count uint64) (calls.Result, error) {
	leader, err := t.set.StopLeader()
	if err != nil {
		return 0, err
	}
	return leader.Try(replica.Call(sys.Futex, uint64(word), tracee.FutexWake|private, count))
}
