// Package dump writes a core of each replica of a process, as that would be without tandem.
package dump

import (
	"cmp"
	"os"
	"slices"
	"strings"

	"tandem/internal/corefile"
	"tandem/internal/mem"
	"tandem/internal/monitor/explain"
	"tandem/internal/monitor/replica"
	"tandem/internal/monitor/space"
	"tandem/internal/tracee"
)

// largestKept keeps a replica from holding up the monitor with a mapping of terabytes.
const largestKept = 64 << 30

// processOf stops the replica that a thread belongs to, and describes it. That thread comes first.
func processOf(first *replica.Thread, freeze explain.Freezer) (*corefile.Process, error) {
	process, id := first.Set().Process(), first.ID()
	sp := space.Of(process)
	command, _ := os.ReadFile(first.Set().Leader().ID().Path("cmdline")) // It is only a label.
	p := &corefile.Process{Mode: process.ABI().Mode, PID: process.PID(), Name: sp.Program, Command: strings.TrimSpace(strings.ReplaceAll(string(command), "\x00", " ")),
		Vector: sp.Vectors[first.Index()]}
	others := slices.DeleteFunc(slices.Collect(process.Sets()), func(s *replica.Set) bool { return s == first.Set() })
	slices.SortFunc(others, func(a, b *replica.Set) int { return cmp.Compare(a.Number(), b.Number()) })
	for _, set := range slices.Insert(others, 0, first.Set()) {
		t := set.Threads()[first.Index()]
		stack, err := freeze.Stack(t)
		if err == tracee.ErrGone || err == replica.ErrNotStopped {
			continue
		} else if err != nil {
			return nil, err
		}
		// The C library of every replica has the leader's ids, and a debugger looks for those.
		thread := corefile.Thread{ID: set.Leader().ID(), Regs: stack.Regs.Raw}
		if floats, err := t.InspectFloats(); err == nil {
			thread.Floats = &floats
		}
		p.Threads = append(p.Threads, thread)
	}
	regions, err := id.Regions()
	for _, r := range regions {
		if !sp.Layout.IsHidden(r.Range) && r.Start < process.ABI().UserLimit {
			p.Segments = append(p.Segments, corefile.Segment{Mapping: r.Mapping, Kept: keptOf(r, sp, first.Index()), Contents: id.Contents(r)})
		}
	}
	return p, err
}

// keptOf leaves out what a debugger finds in files. That includes code, which it should see without the patches.
func keptOf(r tracee.Region, sp *space.Space, index int) uint64 {
	_, isModule := sp.PlaceOf(r.Start, index)
	switch {
	case r.Perms[0] != 'r' || r.Excluded || r.Size() > largestKept:
		return 0
	case (r.Changed || r.IsShared() && r.Perms[1] == 'w') && !(isModule && r.Executable()):
		return r.Size()
	case r.Inode != 0 && r.Offset == 0 && !r.Executable():
		return mem.PageSize // It may have a build id.
	}
	return 0
}
