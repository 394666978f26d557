package channels

import (
	"tandem/internal/guest/sys"
	"tandem/internal/monitor/check"
	"tandem/internal/tracee"
)

// followEnds looks for ends that a call would put within reach of the outside. From then on their bytes
// are compared, as any others are.
func (t *Thread) followEnds(c *check.Call) error {
	if len(t.run.ends) == 0 {
		return nil
	}
	fd := tracee.FD(c.Args()[0])
	switch c.Nr() {
	case sys.Bind, sys.Connect:
		return t.leave(c, t.run.find(t.leader(), fd), "would give an address to a socket that holds")
	case sys.Sendmsg, sys.Sendmmsg:
		return t.followRights(c, fd)
	}
	return nil
}

func (t *Thread) followRights(c *check.Call, socket tracee.FD) error {
	abi, made := t.set.Process().ABI(), c.Sealed()
	for _, message := range abi.Messages(made.Mem, made.Nr, made.Args) {
		for _, fd := range abi.Rights(made.Mem, message) {
			passed := t.run.find(t.leader(), fd)
			if passed == nil {
				continue
			}
			if carrier := t.run.find(t.leader(), socket); carrier != nil && !message.Addressed {
				carrier.peer.carry(passed)
			} else if err := t.leave(c, passed, "would pass outside the run a channel that holds"); err != nil {
				return err
			}
		}
	}
	return nil
}

func (e *end) carry(passenger *end) {
	if e.passengers == nil {
		e.passengers = map[*end]struct{}{}
	}
	e.passengers[passenger] = struct{}{}
}

// leave forgets a channel, and those whose ends may be on their way through it, unless one holds pieces.
func (t *Thread) leave(c *check.Call, first *end, would string) error {
	if first == nil {
		return nil
	}
	leaving := map[*end]bool{}
	for next := []*end{first}; len(next) > 0; next = next[1:] {
		e := next[0]
		if leaving[e] {
			continue
		}
		if leaving[e] = true; len(e.pieces) > 0 {
			return t.fallsDue(c, e, would)
		}
		next = append(next, e.peer)
		for passenger := range e.passengers {
			next = append(next, passenger)
		}
	}
	for e := range leaving {
		delete(t.run.ends, e.name)
		e.passengers = nil
	}
	return nil
}
