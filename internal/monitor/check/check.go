// Package check compares the call that the threads of a set have come for, and gives the followers
// its results. Where the leader's memory could change meanwhile it compares a copy, and the kernel
// then reads that copy. Only a comparison makes a Call, and only a Call can be executed.
package check

import (
	"golang.org/x/sys/unix"

	"tandem/internal/calls"
	"tandem/internal/mem"
	"tandem/internal/monitor/replica"
	"tandem/internal/tracee"
)

// Asked is what the threads have come for. It has not been compared.
type Asked struct {
	Row   *calls.Row
	Calls []calls.Call // by replica

	Payload Payload
	Excused *Mismatch // what a first comparison found, unless the payload is Compared

	alone  bool          // only the leader has asked
	record *calls.Record // if that is for an input
}

// Payload says how the bytes of a write are treated.
type Payload uint8

// The treatments.
const (
	Compared Payload = iota
	Withheld         // the Calls show filler where the replicas differ, so the kernel must read a copy
	Leaders          // they are not compared, which is a weakening
)

// Mismatch is a call in which the replicas differ.
type Mismatch struct {
	Row    *calls.Row
	Leader calls.Call
	*calls.Difference
	Note string // why the difference counts, where that may surprise
}

func (m *Mismatch) Error() string { return m.Row.Name + " " + m.What }

// Checker compares the calls of one set.
type Checker struct {
	set     *replica.Set
	buffers *Buffers
	helpers *Helpers
	areas   *Areas
	asked   []calls.Call
	call    Call
	record  calls.Record
	known   known
}

// known is what a comparison may ask about a set.
type known struct {
	calls.Addresses
	set *replica.Set
}

// IgnoresFlow implements calls.Sockets.
func (k *known) IgnoresFlow(socket tracee.FD) bool {
	sends, ok := k.set.Leader().ID().Option(socket, unix.SOL_IPV6, tracee.SendsFlow)
	return ok && sends == 0
}

// New returns the checker of a set, which has yet to Enter an address space.
func New(set *replica.Set, buffers *Buffers, helpers *Helpers) *Checker {
	return &Checker{set: set, buffers: buffers, helpers: helpers, asked: make([]calls.Call, len(set.Threads()))}
}

// Enter gives the checker the sealed areas of the set's address space.
func (k *Checker) Enter(areas *Areas) { k.areas = areas }

// Leave gives up the one that the current call has, if any.
func (k *Checker) Leave() {
	k.areas.giveBack(k.call.area)
	k.call.area = Area{}
}

// Asked reads the calls of threads that have all come for one.
func (k *Checker) Asked() Asked {
	for r, t := range k.set.Threads() {
		k.asked[r] = t.Call()
	}
	return Asked{Row: calls.Lookup(&k.asked[0]), Calls: k.asked}
}

// begin replaces the set's one Call, so whoever holds that sees the latest comparison.
func (k *Checker) begin(asked Asked) *Call {
	k.known = known{k.set.Process().Space(), k.set}
	k.call = Call{checker: k, asked: asked, addresses: &k.known}
	return &k.call
}

// Within runs do, which may compare calls that are parts of the set's own. That one then serves again.
func (k *Checker) Within(do func() error) error {
	outer := k.call
	k.call = Call{}
	defer func() {
		k.Leave()
		k.call = outer
	}()
	return do()
}

// Exposure is what other threads could do to the leader's memory during a call.
type Exposure uint8

// The exposures.
const (
	Private  Exposure = iota // nothing
	Writable                 // change what the kernel reads
	Watched                  // also see what it writes, which must wait until the thread has its turn
)

// ForLeader compares a call that the leader will make, or a handler. It stops the leader, and only then
// asks how exposed that is.
func (k *Checker) ForLeader(asked Asked, exposure func(Asked) Exposure) (*Call, error) {
	if asked.IsAhead() {
		return nil, errAhead
	}
	k.set.AnswerIsNear(false)
	if _, err := k.set.StopLeader(); err != nil {
		return nil, err
	}
	c := k.begin(asked)
	var err error
	switch reach, copies := c.reach(exposure(asked)); {
	case !copies:
		err = c.compareInPlace(asked.Calls)
	case c.isInPieces():
		// No piece may be sent if a later one differs.
		if err = c.compareInPlace(asked.Calls); err == nil {
			err = c.NextPiece(0)
		}
	default:
		err = c.seal(asked.Calls, reach)
	}
	if err != nil {
		k.Leave()
		return nil, err
	}
	return c, nil
}

// ForErrands compares a call that has no buffers, and leaves its threads in their mailboxes.
func (k *Checker) ForErrands(asked Asked) (*Call, error) {
	c := k.begin(asked)
	if err := c.compareInPlace(asked.Calls); err != nil {
		return nil, err
	}
	return c, nil
}

// reach says how much of the call must be copied, if any of it.
func (c *Call) reach(exposure Exposure) (calls.Reach, bool) {
	row, reach := c.Row(), calls.Inputs
	switch {
	case !row.LeaderMakes():
		return reach, false
	case exposure == Watched:
		reach = calls.Outputs
	case c.asked.Payload == Withheld:
	case exposure == Private || row.Class == calls.Local || len(c.asked.Calls) == 1:
		return reach, false
	}
	return reach, row.Stages(&c.asked.Calls[0], reach)
}

// MostInMonitor bounds the bytes of a call that the monitor makes, during which no other set is served.
const MostInMonitor = 256 << 10

// Copy describes a call that has been copied into the monitor's memory.
type Copy struct {
	Args      *calls.Args
	Bytes     uint64 // for the kernel to read
	NamesPath bool   // it may be about some other file than its descriptor
	// CarriesMore means that it sends a message with an address or control data.
	CarriesMore bool
}

// ForMonitor copies a call into the monitor's own memory, and compares that. It returns nil if the call
// does not fit, or if suits turns down the copy.
func (k *Checker) ForMonitor(asked Asked, suits func(Copy) bool) (*Call, error) {
	if asked.alone && asked.record == nil {
		return nil, errAhead
	}
	b := k.buffers
	if b.prepare(MostInMonitor) != nil {
		return nil, nil // The leader can still make it.
	}
	b.stage.Sealed.Range, b.stage.Open.Range = mem.Span(b.sealed.Start, MostInMonitor), mem.Span(b.open.Start, MostInMonitor)
	b.copied = b.checker.Stage(asked.Row, asked.Calls[0], &b.stage, calls.Everything)
	if !b.stage.Fits() || b.stage.Faulty ||
		!suits(Copy{&b.copied.Args, b.stage.Sealed.Used, b.checker.NamesPath(asked.Row, &b.copied), b.checker.CarriesMore(asked.Row, &b.copied)}) {
		return nil, nil
	}
	c := k.begin(asked)
	c.results, c.use = inMonitor, b.uses
	if err := c.compareCopy(b.copied, asked.Calls); err != nil {
		return nil, err
	}
	return c, nil
}

// compareInPlace may let other sets run.
func (c *Call) compareInPlace(made []calls.Call) error {
	if c.hasHelper(c.sent()) {
		return c.byHelper(made, c.compare)
	}
	return c.compare(made)
}

func (c *Call) compare(made []calls.Call) error {
	var difference *calls.Difference
	if checker := &c.checker.buffers.checker; c.asked.Payload == Leaders {
		c.checked, difference = checker.CheckAllButPayload(c.Row(), made, c.addresses)
	} else {
		c.checked, difference = checker.Check(c.Row(), made, c.addresses)
	}
	if difference != nil {
		return c.Mismatch(difference)
	}
	return nil
}

// compareCopy compares the followers' calls with a copy of the leader's.
func (c *Call) compareCopy(copied calls.Call, made []calls.Call) error {
	views := c.checker.buffers.ledBy(copied, made[1:])
	if calls.Lookup(&views[0]) != c.Row() {
		return c.Mismatch(&calls.Difference{Replica: 1, What: "changed while it was being checked"})
	}
	return c.compare(views)
}
