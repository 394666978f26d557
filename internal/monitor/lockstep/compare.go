package lockstep

import (
	"tandem/internal/calls"
	"tandem/internal/mem"
	"tandem/internal/monitor/replica"
)

// compare finds a follower that has come for something else than the leader.
func (r *Rendezvous) compare(addresses calls.Addresses) error {
	leaders := r.replicas[0].Arrival()
	for i := 1; i < len(r.replicas); i++ {
		if !sameArrival(leaders, i, r.replicas[i].Arrival(), addresses) {
			return replica.Parted(i)
		}
	}
	return nil
}

func sameArrival(leaders *replica.Arrival, index int, own *replica.Arrival, addresses calls.Addresses) bool {
	if own.Reason != leaders.Reason {
		return false
	}
	switch leaders.Reason {
	case replica.ForCall:
		return own.Call == leaders.Call && own.Dialect == leaders.Dialect
	case replica.ForInput:
		return own.Input.Input() == leaders.Input.Input() && addresses.Same(leaders.At, index, own.At)
	case replica.ForFault:
		// An address that is right for no replica is the same number in all of them.
		matches := func(leaders, own mem.Addr) bool { return addresses.Same(leaders, index, own) || own == leaders }
		return own.Fault.Signo == leaders.Fault.Signo && own.Fault.Code == leaders.Fault.Code &&
			matches(leaders.At, own.At) && matches(mem.Addr(leaders.Fault.Subject), mem.Addr(own.Fault.Subject))
	}
	return true
}
