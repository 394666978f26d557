// Package space is one address space of the program, in all replicas: its layout, the code that it has
// loaded and patched, and the memory that it shares. Its addresses are the leader's.
package space

import (
	"fmt"
	"maps"
	"slices"

	"tandem/internal/agent"
	"tandem/internal/layout"
	"tandem/internal/mem"
	"tandem/internal/monitor/binaries"
	"tandem/internal/monitor/record"
	"tandem/internal/monitor/replica"
	"tandem/internal/monitor/sharing"
	"tandem/internal/monitor/task"
)

// Run is what all spaces of a run have in common.
type Run struct {
	Record  *record.Record
	Files   *binaries.Cache
	Sharing *sharing.Objects
	// PrivateMemory means that each replica may grow and trim its heap and anonymous memory alone.
	PrivateMemory bool
}

// Watcher is told of changes to a space.
type Watcher interface {
	// Patched follows the choice of a module's sites and their ids.
	Patched(*Module)
	// MakesCode runs before the program gets code that is in no file.
	MakesCode()
	// MappedShared follows a new mapping of shared memory.
	MappedShared(replica.Group) error
}

// Space implements replica.Space.
type Space struct {
	*Run
	Settings binaries.Settings
	Program  string // escaped, for messages
	Layout   *layout.Layout
	// VDSO is the leader's, in the hidden place where it keeps that for the agent. It may be empty.
	VDSO    mem.Range
	Watcher Watcher
	// Vectors holds each replica's auxiliary vector, as it started with it.
	Vectors [][]byte
	// ReadsShaders means that Mesa has opened its cache, to which it may not add.
	ReadsShaders bool

	lock     task.Lock
	members  int // sets that live here
	sleepers int // of which vfork has suspended this many
	reported bool

	modules      []*Module
	lastFound    int // the index of the one that PlaceOf tries first
	patching     patching
	variants     variants
	counterparts counterparts
	apart        bool
	cookies      cookies
	shared       []Shared
	shares       bool
	files        []mappedFile
	changedFile  string // the name of one that is mapped no more
}

// New returns the space of a program that has just been executed.
func (r *Run) New(program string, chosen binaries.Settings, l *layout.Layout) *Space {
	sp := &Space{Run: r, Settings: chosen, Program: program, Layout: l, counterparts: counterparts{}, cookies: newCookies()}
	if r.Files.MayPlanAhead() && sp.PatchesThreads() {
		sp.patching = ifThreadsLikely
	}
	return sp
}

// Of returns the space of a process, or nil before its first program is loaded.
func Of(p *replica.Process) *Space {
	sp, _ := p.Space().(*Space)
	return sp
}

// Fork returns the space of a forked child. The kernel gives it the patched code.
func (sp *Space) Fork() *Space {
	sp.shares = sp.shares || slices.ContainsFunc(sp.shared, func(s Shared) bool { return s.Object.MayHoldLocks() })
	child := &Space{Run: sp.Run, Settings: sp.Settings, Program: sp.Program, Layout: sp.Layout.Clone(), VDSO: sp.VDSO, Vectors: sp.Vectors, ReadsShaders: sp.ReadsShaders,
		variants: sp.variants, counterparts: maps.Clone(sp.counterparts), apart: sp.apart,
		cookies: sp.cookies.fork(), shared: slices.Clone(sp.shared), shares: sp.shares, files: slices.Clone(sp.files)}
	if sp.IsPatched() {
		child.patching = patched
	}
	if len(child.shared) > 0 {
		sp.Sharing.Join(child)
	}
	for _, mod := range sp.modules {
		copied := *mod
		child.modules = append(child.modules, &copied)
	}
	return child
}

// Join counts a set that has come to live here.
func (sp *Space) Join() { sp.members++ }

// Leave undoes Join, and reports whether the space has ended.
func (sp *Space) Leave() bool {
	if sp.members--; sp.members > 0 {
		return false
	}
	sp.shared = nil
	sp.Sharing.Leave(sp)
	return true
}

// Members counts the sets that live here.
func (sp *Space) Members() int { return sp.members }

// Suspending runs wait with one member suspended by vfork.
func (sp *Space) Suspending(wait func() error) error {
	sp.sleepers++
	defer func() { sp.sleepers-- }()
	return wait()
}

// IsThreaded reports whether more than one member can run.
func (sp *Space) IsThreaded() bool { return sp.members-sp.sleepers > 1 }

// IsSerial reports whether they take turns.
func (sp *Space) IsSerial() bool { return sp.Settings.Agent == agent.Serial }

// ChooseSerial changes to that agent in the user's place, and says why. There must be only one thread.
func (sp *Space) ChooseSerial(why string) {
	sp.Settings.ChooseSerial(why)
	sp.announceAgent()
}

func (sp *Space) announceAgent() {
	if sp.Files.AnnounceSerial(sp.Program, &sp.Settings); sp.reported {
		sp.Report()
	}
}

// PatchesThreads reports whether the code must be patched before it has a second thread.
func (sp *Space) PatchesThreads() bool { return !sp.IsSerial() && sp.Settings.Agent != agent.None }

// Report makes the run's report give the settings of this space, also if they change.
func (sp *Space) Report() {
	sp.reported = true
	sp.Record.Report.Agent, sp.Record.Report.Diversity = string(sp.Settings.Agent), string(sp.Settings.Diversity)
}

// Lock implements replica.Space.
func (sp *Space) Lock() *task.Lock { return &sp.lock }

// HideInLeader implements replica.Space.
func (sp *Space) HideInLeader(size uint64) (mem.Addr, bool) { return sp.Layout.HideInLeader(size) }

// Unhide implements replica.Space.
func (sp *Space) Unhide(r mem.Range) { sp.Layout.Unhide(r) }

// NoteNoRoom tells the user why a 32-bit program gets ENOMEM sooner than it would natively.
func (sp *Space) NoteNoRoom(size uint64) {
	if l := sp.Layout; l.IsNarrow() && size < uint64(layout.NarrowHidden) {
		notice := fmt.Sprintf("%s has outgrown its share of the 32-bit address space, %d MiB, and gets ENOMEM", sp.Program, l.Share()>>20)
		if l.Level() == layout.Full {
			notice += "; --diversity code gives each replica all of it"
		}
		sp.Record.WarnOnce(notice)
	}
}

// CheckCodeAt refuses code of a 64-bit program's where an i386 one would have its gate. The seccomp filter would take it for that.
func (sp *Space) CheckCodeAt(r mem.Range) error {
	if !layout.MayHoldNarrowGate(r) {
		return nil
	}
	return sp.Refuse("code at "+r.Start.String(), "tandem keeps that address for the agent of 32-bit programs")
}

// Refuse implements replica.Space.
func (sp *Space) Refuse(what, why string) error {
	return record.Unsupported(fmt.Sprintf("cannot run %s: %s: %s", sp.Program, what, why))
}

// NoteExecutable announces code that would be at the same addresses in every replica.
func (sp *Space) NoteExecutable(r mem.Range) error {
	if err := sp.CheckCodeAt(r); err != nil || sp.Layout.Level() == layout.None {
		return err
	}
	// Each replica's own memory may lie elsewhere by chance, which is no protection.
	if alike := sp.Counterpart(r.Start, 1) == r.Start || sp.Layout.Level() == layout.Code && sp.Layout.Own(0).Covers(r); !alike {
		return nil
	}
	if mod := sp.modules[0]; mod.Image.Fixed() && sp.Extent(mod, 0).Covers(r) {
		return nil
	}
	return sp.Record.Weaken(sp.Program + " makes pages executable at the same addresses in every replica, so reuse of that code is not detected")
}

// Forget drops the records of whatever was mapped in a range.
func (sp *Space) Forget(threads replica.Group, r mem.Range) error {
	if sp.cutShared(r) {
		sp.Sharing.Sweep()
	}
	sp.forgetFiles(r)
	return sp.dropModules(threads, r)
}
