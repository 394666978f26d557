package agents

import (
	"math"

	"tandem/internal/agent"
	"tandem/internal/agent/abi"
	"tandem/internal/mem"
	"tandem/internal/monitor/replica"
	"tandem/internal/report"
)

// Thread is what the agent has for one set.
type Thread struct {
	run    *Run
	set    *replica.Set
	holder agent.Holder
	// counterWorks means that RDTSC does not fault in the leader.
	counterWorks bool

	membership
}

// membership is the part that belongs to an address space.
type membership struct {
	memory  *Memory
	slot    agent.Slot // if the set is attached
	mode    agent.Mode
	clock   mem.Addr // the vDSO function that its leader has been given
	proxied int      // calls that the monitor may have made for it
	counted bool     // its ring is in the statistics
}

// NewThread returns that of a set.
func (r *Run) NewThread(set *replica.Set) *Thread { return &Thread{run: r, set: set} }

// Inherit gives a new set what the kernel has copied from its parent.
func (t *Thread) Inherit(parent *Thread) { t.counterWorks = parent.counterWorks }

// Join puts the set in an address space.
func (t *Thread) Join(m *Memory) {
	t.memory = m
	m.threads[t] = struct{}{}
}

// Leave takes it out. Its slot can serve again only if its threads are known to be done with it.
func (t *Thread) Leave(done bool) {
	if m := t.memory; t.set.IsAttached() && done {
		m.freeSlots = append(m.freeSlots, t.slot)
		if ring := t.set.Ring(); ring != nil {
			m.rings.Release(ring)
		}
	}
	delete(t.memory.threads, t)
	t.membership = membership{}
	t.set.Detach()
}

// Mode returns what the agent does for the threads.
func (t *Thread) Mode() agent.Mode { return t.mode }

// Identity returns the number by which the agent knows the set.
func (t *Thread) Identity() agent.Holder {
	if t.holder == 0 {
		t.run.holders++
		t.holder = t.run.holders
	}
	return t.holder
}

// Equip gives the threads what the agent needs before they run again. Every replica is at the same
// point, so the agent can be switched on or off.
func (t *Thread) Equip() error {
	m, mode := t.memory, t.memory.wantedMode()
	attaches := mode != agent.Idle && t.set.Ring() == nil || m.private != nil && !t.set.IsAttached()
	if attaches || mode != agent.Idle && m.owesPatches(mode) {
		threads, err := t.set.Stop()
		if err == nil {
			err = t.set.Locked(func() error {
				if attaches {
					return t.attach(threads, mode)
				}
				return m.patchFor(mode, threads)
			})
		}
		if err != nil {
			return err
		}
	}
	if err := t.equipExchange(); mode == t.mode || err != nil {
		return err
	}
	t.mode = mode
	for _, thread := range t.set.Threads() {
		if !mem.Store(thread, thread.Block().Add(agent.HooksOffset), m.hooks(thread, mode)) {
			return thread.Unreachable()
		}
	}
	return nil
}

func (t *Thread) equipExchange() error {
	ring := t.set.Ring()
	if t.proxied < hotThreadCalls || !t.set.HasMailboxes() || ring.Exchange(0) != nil {
		return nil
	}
	t.proxied = 0
	n, ok := t.memory.rings.Equip(ring)
	for _, thread := range t.set.Threads() {
		if ok && !mem.Store(thread, thread.Block().Add(agent.ExchangeLinkOffset), t.memory.windowOf(thread).ExchangeLink(thread.Block(), n)) {
			return thread.Unreachable()
		}
	}
	return nil
}

func (m *Memory) hooks(t *replica.Thread, mode agent.Mode) abi.Hooks {
	hooks := m.space.Settings.Agent.Hooks(mode, t.Index(), t.Agent())
	if mode != agent.Idle && m.TakesCalls() {
		hooks.Call = agent.CallHook(t.Index(), t.Agent())
	}
	return hooks
}

// attach gives the set its blocks and, unless the agent is idle, its ring.
func (t *Thread) attach(threads replica.Group, mode agent.Mode) (err error) {
	m := t.memory
	if mode == agent.Ordering {
		err = m.space.CheckOrderable(t.set)
	}
	if err == nil && mode != agent.Idle {
		err = m.start(mode, threads)
	}
	if err == nil && !t.set.IsAttached() {
		t.slot, err = m.takeSlot()
	}
	if err != nil {
		return err
	}
	ring, err := m.takeRing(threads, t.slot)
	if err != nil {
		return err
	}
	t.mode = agent.Idle
	threads.Attach(func(thread *replica.Thread) mem.Addr { return m.privateOf(thread).Block(t.slot) }, ring, m.TakesCalls())
	for _, thread := range t.set.Threads() {
		if !mem.Store(thread, thread.Block(), t.firstBlock(thread)) {
			return thread.Unreachable()
		}
	}
	return nil
}

func (t *Thread) firstBlock(thread *replica.Thread) abi.Block {
	m, r := t.memory, thread.Index()
	anonymous := m.space.Layout.Own(r).Anonymous()
	block := abi.Block{
		Hooks:          m.hooks(thread, agent.Idle),
		Links:          m.space.Settings.Agent.Links(m.privateOf(thread), m.windowOf(thread), r, t.slot, t.Identity(), m.space.Layout.SharedZone(r)),
		AnonymousStart: anonymous.Start, AnonymousEnd: anonymous.End,
	}
	if len(t.set.Followers()) == 0 {
		block.Limit = math.MaxUint64 // It need never look for room in its ring.
	}
	return block
}

// CountOps adds what the agent has done for the set to the statistics, once.
func (t *Thread) CountOps(stats *report.Stats) {
	t.AddOps(stats)
	t.counted = true
}

// AddOps adds to stats what CountOps has yet to.
func (t *Thread) AddOps(stats *report.Stats) {
	if ring := t.set.Ring(); ring != nil && !t.counted {
		made, records := ring.Calls()
		stats.SyncOps += believable(uint64(max(ring.Done(0), records) - records))
		stats.CallsInProcess += believable(made)
	}
}

// believable bounds a count that a replica has written, so that garbage cannot overflow the
// statistics. No thread gets near the bound.
func believable(count uint64) uint64 { return min(count, 1<<48) }

func (t *Thread) usesSharedWall() bool { return t.set.Ring() != nil && t.memory.sharedWall }

// OwesShared reports whether a follower has ops on shared memory left to replay.
func (t *Thread) OwesShared(follower int) bool {
	return t.usesSharedWall() && t.set.Ring().OwesShared(follower, t.run.walls[0], t.run.walls[follower])
}

// FreeClocks frees the clock for shared words that the set's dead leader holds, if any.
func (t *Thread) FreeClocks() {
	if t.usesSharedWall() {
		t.set.Ring().FreeClocks(t.run.walls[0], t.holder)
	}
}
