package channels

import (
	"bytes"
	"errors"
	"slices"

	"tandem/internal/monitor/check"
	"tandem/internal/monitor/space"
	"tandem/internal/report"
)

// An origin is a write whose bytes were withheld.
type origin struct {
	// first is where they first differed: that write, or an earlier one whose bytes its process had read.
	first *report.Origin
	// sample is the leader's, up to the first that differs. Bytes that are passed on can be known by it.
	sample []byte
}

// Process remembers where the latest withheld bytes that a process has read came from. The zero value
// has read none, and a copy serves for a child.
type Process struct {
	received [8]*origin // the latest first
}

func (p *Process) receive(o *origin) {
	if p.received[0] != o {
		copy(p.received[1:], p.received[:])
		p.received[0] = o
	}
}

// source returns the likeliest origin of what differs in a call, if any, and whether it has just those bytes.
func (p *Process) source(found *check.Mismatch) (o *origin, same bool) {
	if i := slices.IndexFunc(p.received[:], func(o *origin) bool {
		return o != nil && found != nil && len(o.sample) > 1 && bytes.Contains(found.LeaderAround, o.sample)
	}); i >= 0 {
		return p.received[i], true
	}
	return p.received[0], false
}

// Trace adds to a divergence of the process where the bytes that it has read first differed.
func (p *Process) Trace(d *report.Divergence, failure error) {
	found, _ := errors.AsType[*check.Mismatch](failure)
	if o, _ := p.source(found); o != nil && d.Origin == nil {
		d.Origin = o.first
	}
}

func (t *Thread) originOf(found *check.Mismatch) *origin {
	const sampleSize = 6 // as much as an address has
	differs := 0
	for differs < min(len(found.LeaderAround), len(found.FollowerAround)) && found.LeaderAround[differs] == found.FollowerAround[differs] {
		differs++
	}
	sample := found.LeaderAround[:min(differs+1, len(found.LeaderAround))]
	o, process := &origin{sample: sample[max(0, len(sample)-sampleSize):]}, t.set.Process()
	if earlier, same := t.process.source(found); same || earlier != nil && earlier.first.PID != int32(process.PID()) {
		o.first = earlier.first
		return o
	}
	o.first = &report.Origin{Program: space.Of(process).Program, PID: int32(process.PID()), Thread: t.set.Number(),
		Syscall: found.Leader.Nr.String(), Call: found.Row.Brief(&found.Leader), Bytes: found.Bytes()}
	return o
}

// fallsDue is the divergence of a call that would let an end's pieces go unread.
func (t *Thread) fallsDue(c *check.Call, e *end, would string) error {
	return owed(c, e.pieces[0].origin, would)
}

func owed(c *check.Call, o *origin, would string) error {
	return &report.Divergence{Kind: report.Data, Syscall: c.Nr().String(), Origin: o.first,
		Summary: c.Row().Brief(c.Of(0)) + " " + would + " bytes that differ between replicas",
		Cause:   "Such bytes, which are often a pointer, may go only to a plain read inside the run.",
		Next:    "look for uninitialised bytes or an over-read where they first differed; if the program means to send addresses, use --diversity code"}
}
