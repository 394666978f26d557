package replica

import (
	"iter"
	"maps"
	"slices"

	"tandem/internal/calls"
	"tandem/internal/guest"
	"tandem/internal/mem"
	"tandem/internal/monitor/record"
	"tandem/internal/monitor/task"
	"tandem/internal/tracee"
)

// Run is what all processes of a run have in common.
type Run struct {
	Tasks  *task.Scheduler
	Record *record.Record
	Gates  Gates
	// UnderFilter means that tandem has inherited a seccomp filter, which can answer a call before it stops.
	UnderFilter bool
}

// Gates says where the agent's code goes, by the mode of a program and then by replica.
type Gates [len(guest.ABIs)][]mem.Addr

// Space is what threads need to know of their address space. Its addresses are the leader's.
type Space interface {
	calls.Addresses
	// Counterpart returns a replica's version of an address.
	Counterpart(leaders mem.Addr, replica int) mem.Addr
	// Relocated returns the copy of one of a replica's instructions, if patching has replaced it.
	Relocated(own mem.Addr, replica int) (mem.Addr, bool)
	// HideInLeader chooses a place for memory that is not the program's, if there is room. Unhide gives it back.
	HideInLeader(size uint64) (mem.Addr, bool)
	Unhide(mem.Range)
	// Lock orders the calls that change mappings, and guards the scratch page.
	Lock() *task.Lock
	// Shares reports whether another process may touch some of its memory.
	Shares() bool
	// Refuse returns the error that stops the run because of something that its program did.
	Refuse(what, why string) error
}

// Process is one process of the program, in all replicas.
type Process struct {
	run   *Run
	pids  []tracee.TID // by replica
	abi   *guest.ABI
	space Space
	sets  map[*Set]struct{}
	born  int // how many sets it has had since its last exec

	halters []*Set // the sets for which all others must stay at a rendezvous
	ending  bool
	// LocksFuture means that it has asked for all its new mappings to be locked.
	LocksFuture bool
}

// NewProcess returns one without sets. The space of the first process comes with its program.
func (r *Run) NewProcess(pids []tracee.TID, abi *guest.ABI, space Space) *Process {
	return &Process{run: r, pids: slices.Clone(pids), abi: abi, space: space, sets: map[*Set]struct{}{}}
}

// Execed moves the process to a new address space, with just the set that made the call.
func (p *Process) Execed(space Space) { p.space, p.born, p.LocksFuture = space, 1, false }

// Becomes gives the process the ABI of the program that its replicas have executed. None may make a call of the old one afterwards.
func (p *Process) Becomes(abi *guest.ABI) { p.abi = abi }

// PIDs returns the ids of its replicas.
func (p *Process) PIDs() []tracee.TID { return p.pids }

// PID returns the leader's, by which the program knows it.
func (p *Process) PID() tracee.TID { return p.pids[0] }

// ABI is that of its program.
func (p *Process) ABI() *guest.ABI { return p.abi }

// Space returns its address space.
func (p *Process) Space() Space { return p.space }

// SharesMemory reports whether it has memory that another process may touch.
func (p *Process) SharesMemory() bool { return p.space != nil && p.space.Shares() }

// Sets yields those that have not been removed.
func (p *Process) Sets() iter.Seq[*Set] { return maps.Keys(p.sets) }

// Size returns their number.
func (p *Process) Size() int { return len(p.sets) }

// HadThreads reports whether the program has ever had a second thread.
func (p *Process) HadThreads() bool { return p.born > 1 }

// Remove forgets a set whose threads are gone.
func (p *Process) Remove(s *Set) { delete(p.sets, s) }

// DoomSets abandons every set but one, which may be nil.
func (p *Process) DoomSets(but *Set) {
	for s := range p.sets {
		if s != but {
			s.Task.Doom()
		}
	}
}

// WakeSets has every set look again at what it waits for.
func (p *Process) WakeSets() {
	for s := range p.sets {
		s.Task.Wake()
	}
}

// MarkEnding notes that the replicas are meant to be dying, so their deaths need no explanation.
func (p *Process) MarkEnding() { p.ending = true }

// IsEnding reports whether they are.
func (p *Process) IsEnding() bool { return p.ending }
