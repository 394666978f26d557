package agents

import (
	"bytes"

	"tandem/internal/agent"
	"tandem/internal/image"
	"tandem/internal/mem"
	"tandem/internal/monitor/inputs"
	"tandem/internal/monitor/replica"
)

// The program is never told of the kernel's vDSO, through which each replica would read its own
// time. The leader keeps it in a hidden place, for the agent to call.

// EquipClock gives the leader the vDSO, or takes it away.
//
// It runs RDTSC, which is otherwise set to fault. The instructions in files have breakpoints of
// their own, so the fault is needed only where a program makes code.
func (t *Thread) EquipClock() error {
	clock := t.vdsoClock()
	if works := clock != 0; works != t.counterWorks && t.run.Inputs.CounterFaults() {
		leader, err := t.set.StopLeader()
		if err != nil {
			return err
		}
		t.counterWorks = works
		if err := inputs.SetCounter(leader, works); err != nil {
			return err
		}
	}
	if clock == t.clock {
		return nil
	}
	leader := t.set.Leader()
	if t.clock = clock; !mem.Store(leader, leader.Block().Add(agent.VDSOOffset), clock) {
		return leader.Unreachable()
	}
	return nil
}

// vdsoClock returns the address of the leader's clock_gettime, or zero if it may not be used.
func (t *Thread) vdsoClock() mem.Addr {
	m, code := t.memory, t.memory.space.VDSO
	if m.noVDSO || code.Size() == 0 || !t.set.HasMailboxes() {
		return 0
	}
	if t.run.vdsoClock == 0 {
		t.run.vdsoClock = findClock(t.set.Leader(), code)
		m.noVDSO = t.run.vdsoClock == 0
		return t.vdsoClock()
	}
	return code.Start.Add(uint64(t.run.vdsoClock))
}

func findClock(m mem.Memory, code mem.Range) image.Vaddr {
	raw := make([]byte, code.Size())
	file, err := image.Open(bytes.NewReader(raw[:m.Read(code.Start, raw)]), int64(len(raw)))
	if err != nil {
		return 0
	}
	for _, symbol := range file.Symbols() {
		if symbol.Name == "__vdso_clock_gettime" && uint64(symbol.Addr) < code.Size() {
			return symbol.Addr
		}
	}
	return 0
}

// MakesCode implements space.Watcher.
func (m *Memory) MakesCode() { m.disableVDSO() }

// DisableVDSO is for a vDSO that has turned out to need a call.
func (t *Thread) DisableVDSO() { t.memory.disableVDSO() }

// disableVDSO brings the space's running threads to a rendezvous, where they lose it.
func (m *Memory) disableVDSO() {
	if m.noVDSO {
		return
	}
	m.noVDSO = true
	for t := range m.threads {
		if t.set.IsMeeting() && t.set.Phase() != replica.Routine && t.clock != 0 {
			t.set.SetAttention(true)
		}
	}
}
