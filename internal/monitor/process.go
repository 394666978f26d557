package monitor

import (
	"fmt"
	"slices"
	"time"

	"golang.org/x/sys/unix"

	"tandem/internal/calls"
	"tandem/internal/mem"
	"tandem/internal/report"
	"tandem/internal/tracee"
)

// process is one process of the program, in all replicas.
type process struct {
	m       *monitor
	pids    []tracee.TID // by replica
	parent  *process     // nil for the first
	space   *space
	actions *actions
	sets    map[*set]struct{}
	born    int // how many sets it has ever had

	// ending means that the replicas are meant to be dying, so their deaths need no explanation.
	ending bool
	ended  bool            // the followers have been killed
	status unix.WaitStatus // the leader's
	// diverged means that it was killed for a divergence that the run outlives.
	diverged bool
	// lingering is when the leader died, while its followers finish the ops on shared memory.
	lingering time.Time

	halters []*set // the sets for which all others must stay at a rendezvous

	stoppedBy   unix.Signal // while it is in a job-control stop
	standIns    standIns    // for signals that the monitor sent to the whole process
	lastSeen    [tracee.MaxSignal + 1]sighting
	dumpable    uint64 // what the program last set; the real flag stays on, or tracing would fail
	duplicates  duplicates
	mapsFiles   map[tracee.FD]*mapsFile
	statusFiles []tracee.FD // those that show where its threads may run
}

func (m *monitor) newProcess(pids []tracee.TID, sp *space, a *actions) *process {
	p := &process{m: m, pids: slices.Clone(pids), space: sp, actions: a, sets: map[*set]struct{}{}, dumpable: 1}
	for _, pid := range pids {
		if pid != 0 {
			m.processes[pid] = p
		}
	}
	m.report.Stats.Processes++
	return p
}

// alive reports whether a replica has yet to be reaped, so that its pid is still its own.
func (p *process) alive(replica int) bool { return p.m.processes[p.pids[replica]] == p }

// reaped takes note of the end of one replica.
func (p *process) reaped(event tracee.Event) {
	delete(p.m.processes, event.TID)
	replica := slices.Index(p.pids, event.TID)
	switch {
	case replica == 0:
		p.status, p.ending = event.Status, true
		p.leaderEnded()
	case !p.ending && !p.pids[0].Dying():
		summary := fmt.Sprintf("replica %d was killed by %s", replica, signalName(event.Status.Signal()))
		p.m.fail(&set{process: p}, &report.Divergence{Kind: report.Crash, Summary: summary,
			Cause: "Something outside killed it, such as the kernel when memory ran out.", Next: "look for its pid in the kernel's log"})
	}
}

// end kills the followers, and abandons every set.
func (p *process) end() {
	p.lingering, p.ended = time.Time{}, true
	for r := 1; r < len(p.pids); r++ {
		if p.alive(r) {
			p.pids[r].SignalProcess(unix.SIGKILL)
		}
	}
	for s := range p.sets {
		s.doom()
	}
}

// renumber follows a thread that has taken over its process's id by calling exec.
func (m *monitor) renumber(pid tracee.TID) {
	former, err := pid.Relative()
	t := m.threads[former]
	if err != nil || former == pid || t == nil {
		return
	}
	if first := m.threads[pid]; first != nil {
		first.set.doom()
	}
	delete(m.threads, former)
	t.tid, m.threads[pid] = pid, t
}

func changesUser(nr calls.Number) bool {
	switch nr {
	case unix.SYS_SETUID, unix.SYS_SETREUID, unix.SYS_SETRESUID, unix.SYS_SETFSUID,
		unix.SYS_SETGID, unix.SYS_SETREGID, unix.SYS_SETRESGID, unix.SYS_SETFSGID:
		return true
	}
	return false
}

// checkReach refuses a leader whose new ids have closed its memory to the monitor. Its next
// buffer would otherwise look like a divergence.
func (s *set) checkReach() error {
	if _, ok := mem.Load[byte](s.leader(), s.leader().scratch()); !ok {
		return s.refuse("it changed its user or group", "tandem can follow that only with CAP_SYS_PTRACE (Docker: --cap-add SYS_PTRACE); or start tandem as the final user")
	}
	return nil
}

func signalName(sig unix.Signal) string {
	if name := unix.SignalName(sig); name != "" {
		return name
	}
	return fmt.Sprintf("signal %d", sig)
}
