package agents

import (
	"tandem/internal/agent"
	"tandem/internal/calls"
	"tandem/internal/mem"
	"tandem/internal/monitor/replica"
	"tandem/internal/monitor/space"
)

// Patching has a cost, so a program whose threads need no ordering must first show that the agent would save it more.
const (
	// hotCalls is how many calls it makes through the monitor. Each file that has made hotCallsInFile of
	// them is then patched alone, which mostly means the C library.
	hotCalls, hotCallsInFile = 500, 32
	// hotInputs is how many trapped reads of the counter. The loader alone makes a handful.
	hotInputs = 64
	// hotThreadCalls is how many a thread makes that the monitor could, before it gets one of the few exchanges.
	hotThreadCalls = 16
	// First scans of more than freeScan wait for a further stop for each bytesPerStop, which take about as long.
	// A short run would otherwise start on a huge library each time, and end before the result was kept.
	freeScan, bytesPerStop = 16 << 20, 1 << 10
	// Meanwhile a file of up to smallFile is patched alone, if it reads the counter often.
	smallFile = 2 << 20
)

// demand is what a space has done through the monitor that the agent could have done.
type demand struct {
	inputs, calls int
	// There have been enough, and the code is ready to be patched. The program need not wait for a scan that
	// only makes it faster.
	wantsInputs bool
	scanAfter   int // so many inputs and calls; 0 until that is known

	byModule map[*space.Module]*moduleDemand
	hot      []*space.Module // are to be patched alone
}

// moduleDemand is the part of one file.
type moduleDemand struct {
	inputs, calls int
	scanAfter     int
	served        bool // it has been found worth patching for its calls
}

func (m *Memory) demandOf(mod *space.Module) *moduleDemand {
	if m.byModule == nil {
		m.byModule = map[*space.Module]*moduleDemand{}
	}
	if m.byModule[mod] == nil {
		m.byModule[mod] = new(moduleDemand)
	}
	return m.byModule[mod]
}

func stopsBeforeScan(size int64) int { return 1 + int(max(size-freeScan, 0)/bytesPerStop) }

// isReady reports whether all code has been planned, and starts on that once it is worth the time.
func (m *Memory) isReady() bool {
	if m.scanAfter == 0 {
		m.scanAfter = stopsBeforeScan(m.space.SizeToScan())
	}
	return m.inputs+m.calls >= m.scanAfter && m.space.AllPlanned()
}

// isReadyAlone is isReady for one file.
func (m *Memory) isReadyAlone(mod *space.Module) bool {
	d := m.demandOf(mod)
	if d.scanAfter == 0 {
		d.scanAfter = stopsBeforeScan(m.space.Files.SizeToScan(mod.File))
	}
	return d.calls >= d.scanAfter && m.space.Files.Planned(mod.File)
}

// TakesCalls reports whether the space's calls go through the agent, once that is on.
func (m *Memory) TakesCalls() bool {
	kind := m.space.Settings.Agent
	return m.run.Policy != calls.Strict && kind != agent.Observer && kind != agent.None
}

// CountInput notes an input that the agent could have supplied, at an address of the leader's.
func (t *Thread) CountInput(at mem.Addr) {
	m := t.memory
	m.inputs++
	m.wantsInputs = m.wantsInputs || m.inputs > hotInputs && m.isReady()
	kind := m.space.Settings.Agent
	if m.scanAfter <= 1 || m.space.Members() > 1 || m.space.IsPatched() || m.space.HasVariants() || kind == agent.None || kind == agent.Observer {
		return
	}
	if place, ok := m.space.PlaceOf(at, 0); ok && place.FileSize() <= smallFile {
		d := m.demandOf(place.Module)
		if d.inputs++; d.inputs == hotInputs {
			m.hot = append(m.hot, place.Module)
		}
	}
}

func (m *Memory) needsAllPatched(mode agent.Mode) bool {
	return mode == agent.Ordering || m.wantsInputs
}

func (m *Memory) owesPatches(mode agent.Mode) bool {
	return m.hot != nil || m.needsAllPatched(mode) && !m.space.IsPatched()
}

// patchFor patches as much of the code as a mode calls for.
func (m *Memory) patchFor(mode agent.Mode, threads replica.Group) error {
	hot := m.hot
	if m.hot = nil; m.needsAllPatched(mode) {
		return m.space.PatchAll(threads)
	}
	for _, mod := range hot {
		if err := m.space.PatchIfLoaded(threads, mod); err != nil {
			return err
		}
	}
	return nil
}

// CountCall notes a call that has come to the monitor.
func (t *Thread) CountCall(row *calls.Row) {
	if row.Proxied() {
		t.proxied++
	}
	m, leader := t.memory, t.set.Leader()
	if leader.IsPosted() || t.set.Ring() != nil && m.space.IsPatched() || !m.TakesCalls() || row.Class == calls.Effect && !row.Proxied() {
		return
	}
	m.calls++
	place, ok := m.space.PlaceOf(leader.CallSite(), 0)
	if !ok || place.IsLoader {
		return
	}
	d := m.demandOf(place.Module)
	if d.calls++; !d.served && m.calls > hotCalls && d.calls >= hotCallsInFile && m.isReadyAlone(place.Module) {
		d.served, m.hot = true, append(m.hot, place.Module)
	}
}

// wantedMode is what the agent must do for the space's threads now.
func (m *Memory) wantedMode() agent.Mode {
	switch sp, kind := m.space, m.space.Settings.Agent; {
	case kind != agent.None && (sp.IsThreaded() && kind != agent.Serial || sp.Shares()):
		return agent.Ordering
	// Without an agent, other threads may be running the code that would be patched.
	case m.wantsInputs && (kind != agent.None || sp.Members() == 1) || m.rings != nil || m.hot != nil:
		return agent.Timing
	}
	return agent.Idle
}
