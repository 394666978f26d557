package check

import (
	"slices"

	"golang.org/x/sys/unix"

	"tandem/internal/calls"
	"tandem/internal/mem"
	"tandem/internal/monitor/replica"
)

// Call is one that every replica has asked for. It serves until the set's next call is compared.
type Call struct {
	checker *Checker
	asked   Asked
	checked calls.Checked
	// addresses are of no use to a read or a write, so a helper never touches them.
	addresses calls.Addresses

	area    Area   // that holds its copy, if any does
	needs   uint64 // the size of one that would
	results place
	use     uint64 // of the buffers, if they hold its copy
	result  calls.Result
}

// place is where the kernel puts a call's results.
type place uint8

const (
	inProgram place = iota
	inArea
	inMonitor
)

// Set returns the one whose call it is.
func (c *Call) Set() *replica.Set { return c.checker.set }

// Row describes the call.
func (c *Call) Row() *calls.Row { return c.asked.Row }

// Nr identifies it.
func (c *Call) Nr() calls.Number { return c.asked.Calls[0].Nr }

// Dialect says how its structures are laid out.
func (c *Call) Dialect() calls.Dialect { return c.asked.Row.Dialect }

// Args are the leader's arguments, as the program gave them.
func (c *Call) Args() calls.Args { return c.asked.Calls[0].Args }

// Of returns one replica's call, as the program gave it.
func (c *Call) Of(replica int) *calls.Call { return &c.asked.Calls[replica] }

// Asked returns what was compared, so that it can be compared again for someone else to make.
func (c *Call) Asked() Asked { return c.asked }

// Checked is the call as the kernel may be given it. Its pointers may lead to a copy.
func (c *Call) Checked() calls.Checked { return c.checked }

// Request is that, for the leader to make.
func (c *Call) Request() replica.Request { return c.checked.Call() }

// Sealed is the leader's call as the kernel will read it, whatever other threads do.
func (c *Call) Sealed() calls.Call {
	return calls.In(c.Set().Leader(), c.checked.Call())
}

// AsMade is the call for one replica to make on itself.
func (c *Call) AsMade(t *replica.Thread) replica.Request {
	own := t.Call()
	return own.Plain()
}

// IsCopied reports whether the kernel reads a sealed copy in the leader.
func (c *Call) IsCopied() bool { return c.area != Area{} }

// InMonitor reports whether the copy was made in the monitor's memory.
func (c *Call) InMonitor() bool { return c.results == inMonitor }

// IsIntact reports whether that copy is still there: every set uses the same memory.
func (c *Call) IsIntact() bool { return c.use == c.checker.buffers.uses }

// ClearResults zeroes the monitor's buffers for the results, for a call that leaves gaps in them.
func (c *Call) ClearResults() {
	open := &c.checker.buffers.stage.Open
	clear(open.Bytes[:open.Used])
}

// Mismatch returns the error for a difference that only a handler could find.
func (c *Call) Mismatch(d *calls.Difference) error {
	return &Mismatch{Row: c.Row(), Leader: c.asked.Calls[0], Difference: d}
}

// Recheck compares the call again with some of the leader's memory as a handler has read it, since
// another thread may have changed that after the check.
func (c *Call) Recheck(at mem.Addr, asRead []byte) error {
	made := slices.Clone(c.asked.Calls)
	made[0].Mem = overlay{made[0].Mem, at, asRead}
	return c.compare(made)
}

// overlay is memory in which some bytes have been fixed.
type overlay struct {
	mem.Memory
	start mem.Addr
	fixed []byte
}

// Read implements mem.Memory.
func (o overlay) Read(at mem.Addr, into []byte) int {
	n := o.Memory.Read(at, into)
	for i, b := range o.fixed {
		if offset := uint64(o.start-at) + uint64(i); offset < uint64(n) {
			into[offset] = b
		}
	}
	return n
}

// Result is the answer that the leader has been given, or zero.
func (c *Call) Result() calls.Result { return c.result }

// Note records a result for the trace, without giving it to any thread.
func (c *Call) Note(result calls.Result) { c.result = result }

// Answer gives every replica that has asked the same result.
func (c *Call) Answer(result calls.Result) {
	if c.result = result; !c.asked.IsAhead() {
		c.Set().Answer(result)
		return
	}
	c.asked.record.Complete(c.checked.Args(), &c.checker.buffers.stage, result)
	c.Set().Leader().Answer(result)
}

// Return is Answer, for a handler to end with.
func (c *Call) Return(result calls.Result) error {
	c.Answer(result)
	return nil
}

// Fail is Return with an error for the program.
func (c *Call) Fail(errno unix.Errno) error { return c.Return(calls.Failure(errno)) }

// ReturnAddress gives each replica its counterpart of the leader's address.
func (c *Call) ReturnAddress(a mem.Addr) error {
	c.result = calls.Result(a)
	for _, t := range c.Set().Threads() {
		t.Answer(calls.Result(t.Own(a)))
	}
	return nil
}

// Replicate copies what the kernel wrote to every replica that does not have it yet. It reports false
// if the leader's own memory would not take a copy of it, which the kernel could not notice.
func (c *Call) Replicate(result calls.Result) (bool, error) {
	if c.Row().Consumes() && !c.InMonitor() && c.hasHelper(uint64(max(result, 0))) {
		var taken bool
		err := c.byHelper(c.asked.Calls, func(made []calls.Call) (err error) {
			taken, err = c.replicate(made, result)
			return err
		})
		return taken, err
	}
	return c.replicate(c.asked.Calls, result)
}

func (c *Call) replicate(made []calls.Call, result calls.Result) (bool, error) {
	b := c.checker.buffers
	var difference *calls.Difference
	if c.results == inProgram {
		difference = b.checker.Replicate(c.Row(), made, result, c.addresses)
	} else if difference = b.checker.Replicate(c.Row(), b.ledBy(c.source(made[0].Mem), made), result, b.behind(c.addresses)); difference != nil {
		difference.Replica--
	}
	if difference != nil && difference.Replica > 0 {
		return false, c.Mismatch(difference)
	}
	return difference == nil, nil
}

// source is the call whose buffers hold the results.
func (c *Call) source(leader mem.Memory) calls.Call {
	if c.results == inMonitor {
		return c.checker.buffers.copied
	}
	return calls.In(leader, c.checked.Call())
}
