package check

import (
	"runtime"
	"slices"
	"sync/atomic"

	"tandem/internal/calls"
	"tandem/internal/mem"
)

// Comparing or copying many bytes would hold up every other set, so a helper does that on a thread of its own,
// and the leader makes the call. Waking a helper costs more than a small call does.

// largeCall is the least number of bytes that go to one.
const largeCall = 1 << 20

// MostHelpers bounds those that work at once.
var MostHelpers = min(runtime.NumCPU(), 8)

// Helpers are those of a run. With the zero value, the monitor's own thread does all.
type Helpers struct {
	// AreWanted reports whether another set could use that thread meanwhile.
	AreWanted func() bool

	idle []*Buffers
	busy int
}

// sent returns how many bytes the leader's call asks to send, if that may be enough for a helper.
func (c *Call) sent() (size uint64) {
	made, abi := c.Of(0), c.Set().Process().ABI()
	switch row := c.Row(); {
	case row.Completion == calls.SendsAll:
		return row.Length(made.Args)
	case row.Class != calls.Output || !c.hasHelper(largeCall):
		return 0
	}
	for _, message := range abi.Messages(made.Mem, made.Nr, made.Args) {
		for _, buffer := range abi.Buffers(made.Mem, message) {
			size += min(buffer.Size(), calls.MaxTransfer)
		}
	}
	return size
}

// hasHelper reports whether one is to work on so many bytes of the call.
func (c *Call) hasHelper(size uint64) bool {
	h := c.checker.helpers
	return size >= largeCall && c.asked.Payload != Withheld && h.busy < MostHelpers && h.AreWanted != nil && h.AreWanted()
}

// byHelper runs work on another thread, with other buffers, and with calls that reach the replicas' memory
// directly. Other sets go on meanwhile, so work must touch nothing that they share.
func (c *Call) byHelper(made []calls.Call, work func([]calls.Call) error) error {
	k, h, set := c.checker, c.checker.helpers, c.Set()
	shared := k.buffers
	if last := len(h.idle) - 1; last < 0 {
		k.buffers = new(Buffers)
	} else {
		k.buffers, h.idle = h.idle[last], h.idle[:last]
	}
	h.busy++
	defer func() { h.idle, h.busy, k.buffers = append(h.idle, k.buffers), h.busy-1, shared }()

	gone, direct := new(atomic.Bool), slices.Clone(made)
	for r, t := range set.Threads() {
		direct[r].Mem = whileAlive{t.DirectMemory(), gone}
	}
	set.AnswerIsNear(false)
	var failed error
	job := set.Task.Scheduler().Background(func() { failed = work(direct) })
	if err := set.Task.Await(job); err != nil {
		gone.Store(true)
		job.Wait()
		return err
	}
	return failed
}

// whileAlive keeps a helper from a thread that has died, whose id may come to be another's.
type whileAlive struct {
	memory mem.Memory
	gone   *atomic.Bool
}

// Read implements mem.Memory.
func (m whileAlive) Read(at mem.Addr, into []byte) int {
	if m.gone.Load() {
		return 0
	}
	return m.memory.Read(at, into)
}

// Write implements mem.Memory.
func (m whileAlive) Write(at mem.Addr, from []byte) int {
	if m.gone.Load() {
		return 0
	}
	return m.memory.Write(at, from)
}
