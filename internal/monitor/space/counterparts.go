package space

import "tandem/internal/mem"

// Most of a follower's addresses are the leader's plus an offset. No offset leads from one build's function
// to another's, or from one replica's own memory to another's once those have grown differently. The monitor
// learns such counterparts from the calls in which the replicas name them.
type counterparts map[replicaAddr]mem.Addr

// replicaAddr is one of the leader's addresses, as a question to one replica.
type replicaAddr struct {
	leaders mem.Addr
	replica int
}

// maxCounterparts bounds the monitor's memory. Those that it needs for long are learnt early.
const maxCounterparts = 1 << 20

// SetCounterpart records one.
func (sp *Space) SetCounterpart(leaders mem.Addr, replica int, own mem.Addr) {
	key := replicaAddr{leaders, replica}
	switch _, known := sp.counterparts[key]; {
	case own == sp.Layout.Translate(leaders, replica):
		delete(sp.counterparts, key)
	case known || len(sp.counterparts) < maxCounterparts:
		sp.counterparts[key] = own
	}
}

// Counterpart implements replica.Space.
func (sp *Space) Counterpart(leaders mem.Addr, replica int) mem.Addr {
	if own, ok := sp.counterparts[replicaAddr{leaders, replica}]; ok {
		return own
	}
	return sp.Layout.Translate(leaders, replica)
}

// Same implements calls.Addresses. It learns each pair that it accepts.
func (sp *Space) Same(leaders mem.Addr, replica int, own mem.Addr) bool {
	same := sp.Layout.Translate(leaders, replica) == own
	if sp.HasVariants() {
		same = sp.variants.correspond(sp.Layout, leaders, replica, own)
	}
	if same = same || sp.PrivateMemory && sp.Layout.AreOwn(leaders, replica, own); same {
		sp.SetCounterpart(leaders, replica, own)
	}
	return same
}

// GrowsApart reports whether some replica has changed its own memory alone.
func (sp *Space) GrowsApart() bool { return sp.apart }

// GrowApart notes that one is about to.
func (sp *Space) GrowApart() { sp.apart = true }
