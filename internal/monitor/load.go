package monitor

import (
	"cmp"
	"debug/elf"
	"fmt"
	"math"
	"os"
	"path/filepath"
	"slices"

	"golang.org/x/sys/unix"

	"tandem/internal/agent"
	"tandem/internal/layout"
	"tandem/internal/mem"
	"tandem/internal/report"
	"tandem/internal/tracee"
)

// loaded is what the kernel has set up for a new program in one replica.
type loaded struct {
	mappings []tracee.Mapping
	stack    *startStack
}

// loadFirst sets up the first process, which has none of tandem's settings yet.
func (s *set) loadFirst(ignored tracee.SignalSet) error {
	for _, t := range s.threads {
		t.unfiltered = true
	}
	if err := s.load(); err != nil {
		return err
	}
	for sig := unix.Signal(1); sig <= tracee.MaxSignal; sig++ {
		// The monitor itself ignores SIGTTOU.
		if ignored.Has(sig) || sig == unix.SIGTTOU {
			if ignored.Has(sig) {
				s.actions.table[sig].Handler = tracee.HandlerIgnore
			}
			if err := each(s.threads, func(t *thread) error { return t.install(sig) }); err != nil {
				return err
			}
		}
	}
	s.space.reported = true
	s.m.report.Agent, s.m.report.Diversity = string(s.space.agent), string(s.space.diversity)
	return s.applyMask()
}

// load gives a program that every replica has just exec'd a new space, and moves all that the
// kernel mapped to where the layout says.
func (s *set) load() error {
	exe, err := s.openProgram()
	if err != nil {
		return err
	}
	found, used := make([]loaded, len(s.threads)), []mem.Range(nil)
	for r, t := range s.threads {
		t.gateless, t.stale = true, false
		if found[r], err = t.survey(); err != nil {
			return err
		}
		for _, m := range found[r].mappings {
			used = append(used, m.Range)
		}
	}
	chosen, err := s.m.settingsFor(exe)
	if err != nil {
		return err
	}
	l, err := layout.New(chosen.diversity, s.m.gates, used, s.m.random)
	if err != nil {
		return err
	}
	s.space = newSpace(exe.name, chosen, l)
	s.space.mayPlanAhead = s.m.mayPlanAhead(chosen)
	s.joinSpace()
	s.expectStops()
	if err := s.mapGates(); err != nil {
		return err
	}
	stack := found[0].stack
	bias, err := s.moveProgram(exe, found)
	if err != nil {
		return err
	}
	start := bias + mem.Addr(exe.file.Entry())
	moved := movedImages{program: start - stack.value(auxEntry)}
	if stack.value(auxBase) != 0 {
		if moved.loader, start, err = s.moveLoader(found); err != nil {
			return err
		}
	}
	if err := s.hideVDSO(found[0].mappings); err != nil {
		return err
	}
	if err := s.dropLeftovers(found); err != nil {
		return err
	}
	return s.buildStacks(exe, bias, stack, moved, start)
}

func (s *set) openProgram() (*binaryFile, error) {
	path := s.leader().tid.Path("exe")
	cannot := func(why string) (*binaryFile, error) {
		return nil, unsupported(fmt.Sprintf("cannot run %s: %s", report.Escape(nameOf(path)), why))
	}
	if info, err := os.Stat(path); err == nil && (info.Mode()&os.ModeSetuid != 0 || info.Mode()&os.ModeSetgid != 0 && info.Mode()&0o010 != 0) {
		return cannot("it is a set-id program, and the kernel does not give a traced program its privileges")
	}
	exe, err := s.m.openBinary(path)
	if err != nil {
		if refusal := checkMachine(path); refusal != nil {
			return nil, refusal
		}
		return cannot("tandem must be able to read it: " + err.Error())
	}
	return exe, nil
}

func (t *thread) survey() (found loaded, err error) {
	if err = t.tid.Regs(&t.regs); err != nil {
		return found, err
	}
	t.regs.Return(0)
	if found.mappings, err = t.tid.Mappings(); err != nil {
		return found, err
	}
	for _, m := range found.mappings {
		if m.Contains(t.regs.SP()) {
			found.stack, err = readStartStack(t, mem.Range{Start: t.regs.SP(), End: m.End})
			return found, err
		}
	}
	return found, t.unreachable()
}

// mapGates maps the agent's code. Until it is there, the program's first instruction is
// replaced by a SYSCALL for the monitor to use.
func (s *set) mapGates() error {
	return each(s.threads, func(t *thread) error {
		gate := mem.Span(s.m.gates[t.replica], layout.GateSize)
		original := make([]byte, len(tracee.SyscallInstruction))
		t.Read(t.regs.PC(), original)
		if err := t.force(t.regs.PC(), []byte(tracee.SyscallInstruction)); err != nil {
			return err
		}
		if err := t.do(anonymous(mem.Span(gate.Start, mem.PageUp(uint64(len(agent.Image())))), readExec, 0)); err != nil {
			return err
		}
		err := t.withCode(func(code *os.File) error {
			_, err := code.WriteAt(original, int64(t.regs.PC()))
			if err == nil {
				_, err = code.WriteAt(agent.Image(), int64(gate.Start))
			}
			return err
		})
		if t.gateless = false; err == nil {
			err = t.do(anonymous(mem.Span(t.scratch(), scratchSize), readWrite, 0))
		}
		if err == nil && t.unfiltered {
			err = t.confine()
		}
		return err
	})
}

// confine applies the settings that a replica and all its descendants keep.
func (t *thread) confine() error {
	type filterProgram struct {
		Length uint64
		Code   mem.Addr
	}
	var admitted []uint32
	if t.replica == 0 {
		admitted = admittedCalls(t.set.m.Policy)
	}
	filter, err := tracee.Filter(t.entry(agent.GateEnd), admitted)
	if err != nil {
		return err
	}
	code := t.scratch().Add(16)
	program, err := stash(t, filterProgram{uint64(len(filter) / 8), code})
	if err != nil || t.Write(code, filter) != len(filter) {
		return t.unreachable()
	}
	steps := []request{
		call(unix.SYS_PRCTL, unix.PR_SET_PDEATHSIG, 0),
		call(unix.SYS_PRCTL, unix.PR_SET_NO_NEW_PRIVS, 1),
	}
	if t.replica > 0 {
		steps = append(steps, call(unix.SYS_CLOSE_RANGE, channelFD+1, math.MaxUint32))
	}
	// Without SPEC_ALLOW, some kernels slow every filtered process down for a sandbox's sake.
	for _, step := range append(steps, call(unix.SYS_SECCOMP, unix.SECCOMP_SET_MODE_FILTER, unix.SECCOMP_FILTER_FLAG_SPEC_ALLOW, program)) {
		if err := t.do(step); err != nil {
			return fmt.Errorf("this kernel or sandbox lacks something that tandem needs: %w", err)
		}
	}
	t.unfiltered = false
	return t.trapCounter()
}

// moveProgram moves the executable, and returns the leader's new bias.
func (s *set) moveProgram(exe *binaryFile, found []loaded) (mem.Addr, error) {
	if s.m.builds.include(exe) {
		return s.moveBuilds(found)
	}
	return s.moveImage(exe, found, func(l loaded) mem.Addr { return l.stack.value(auxEntry) - mem.Addr(exe.file.Entry()) })
}

func (s *set) checkReadable(b *binaryFile) error {
	for _, segment := range b.file.Segments() {
		if segment.Flags != 0 && segment.Flags&elf.PF_R == 0 {
			return s.refuse(b.name+" has a segment that is not readable", "tandem could not check what is sent from it")
		}
	}
	return nil
}

// claimFixed leaves a fixed-address file where it is, which another replica may have too.
func (s *set) claimFixed(b *binaryFile, shared bool) error {
	span, l := b.span(anySegment), s.space.layout
	if l.Standing(span) != layout.Common {
		return s.refuse("it is linked at "+span.Start.String(), "tandem needs that address itself")
	}
	if l.Claim(span); !shared || l.Level() == layout.None {
		return nil
	}
	return s.m.weaken(b.name + " is a fixed-address executable: its own code and data are at the same addresses in every replica, so reuse of them is not detected")
}

func moving(r mem.Range, to mem.Addr) request {
	return call(unix.SYS_MREMAP, uint64(r.Start), r.Size(), r.Size(), unix.MREMAP_MAYMOVE|unix.MREMAP_FIXED, uint64(to))
}

// moveImage moves a file that the kernel has mapped, and returns the leader's new bias.
func (s *set) moveImage(b *binaryFile, found []loaded, biasOf func(loaded) mem.Addr) (mem.Addr, error) {
	span, l := b.span(anySegment), s.space.layout
	if err := s.checkReadable(b); err != nil {
		return 0, err
	}
	if b.file.Fixed() {
		if err := s.claimFixed(b, true); err != nil {
			return 0, err
		}
		return 0, s.addModule(b, 0)
	}
	start, ok := l.Place(s.space.imageRequest(b, span.Size()))
	if !ok {
		return 0, s.refuse("cannot place "+b.name, "it is too large")
	}
	for _, m := range found[0].mappings {
		if !shifted(span, biasOf(found[0])).Covers(m.Range) {
			continue
		}
		linked := m.Start - biasOf(found[0])
		err := doAll(s.threads, func(t *thread) request {
			return moving(mem.Span(biasOf(found[t.replica])+linked, m.Size()), t.own(start)+linked-span.Start)
		})
		if err != nil {
			return 0, err
		}
	}
	return start - span.Start, s.addModule(b, start-span.Start)
}

// imageRequest asks for a place for an ELF file.
func (sp *space) imageRequest(b *binaryFile, size uint64) layout.Request {
	request := layout.Request{Zone: layout.Image, Size: size, Shift: sp.shift}
	for _, segment := range b.file.Segments() {
		if segment.Align&(segment.Align-1) == 0 {
			request.Align = max(request.Align, segment.Align)
		}
	}
	return request
}

// moveLoader moves the program's interpreter, and returns how far, and where it starts.
func (s *set) moveLoader(found []loaded) (by, start mem.Addr, err error) {
	base := found[0].stack.value(auxBase)
	var loader *binaryFile
	err = os.ErrNotExist
	for _, m := range found[0].mappings {
		if m.Start >= base && m.Inode != 0 {
			loader, err = s.m.openBinary(filepath.Clean(m.Name))
			break
		}
	}
	if err != nil {
		return 0, 0, s.refuse("cannot read its loader", err.Error())
	}
	s.planLibcAhead(loader)
	bias, err := s.moveImage(loader, found, func(l loaded) mem.Addr { return l.stack.value(auxBase) })
	return bias - base, bias + mem.Addr(loader.file.Entry()), err
}

// dropLeftovers unmaps the kernel's stack, and its vDSO, through which each replica would read
// its own time.
func (s *set) dropLeftovers(found []loaded) error {
	for _, names := range [][]string{{"[stack]"}, {"[vvar]", "[vvar_vclock]", "[vdso]"}} {
		// A kernel may seal the vDSO. The program is not told where it is, so it can stay.
		_, err := tryAll(s.threads, func(t *thread) request {
			var r mem.Range
			for _, m := range found[t.replica].mappings {
				if slices.Contains(names, m.Name) && (r.End == 0 || r.End == m.Start) {
					r = mem.Range{Start: cmp.Or(r.Start, m.Start), End: m.End}
				}
			}
			return unmapping(r)
		})
		if err != nil {
			return err
		}
	}
	return nil
}
