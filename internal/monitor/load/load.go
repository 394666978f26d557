// Package load sets up a program that every replica has just executed. It moves all that the kernel
// has mapped to where the layout says, and gives every replica the leader's arguments on a new stack.
package load

import (
	"cmp"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"

	"golang.org/x/sys/unix"

	"tandem/internal/agent"
	"tandem/internal/calls"
	"tandem/internal/guest"
	"tandem/internal/guest/sys"
	"tandem/internal/layout"
	"tandem/internal/mem"
	"tandem/internal/monitor/binaries"
	"tandem/internal/monitor/gate"
	"tandem/internal/monitor/passfd"
	"tandem/internal/monitor/record"
	"tandem/internal/monitor/replica"
	"tandem/internal/monitor/space"
	"tandem/internal/tracee"
	"tandem/internal/x86"
)

// Loader loads the programs of one run.
type Loader struct {
	Spaces    *space.Run
	Agent     agent.Kind   // as the user named it
	Diversity layout.Level // likewise
	Gates     replica.Gates
	Builds    binaries.Builds
	Random    func() *rand.Rand // for one program
	// Repeatable means that no address of a frame or a mapping may depend on what the kernel has chosen.
	Repeatable bool
}

// Program is one on its way to its first instruction.
type Program struct {
	Space *space.Space

	loader  *Loader
	threads replica.Group
	exe     *binaries.File
	random  *rand.Rand
	found   []found // by replica
}

// found is what the kernel has set up in one replica.
type found struct {
	mappings []tracee.Mapping
	stack    *guest.StartStack
}

// Survey looks at what the kernel has done, and chooses the program's settings and layout.
func (l *Loader) Survey(threads replica.Group) (*Program, error) {
	exe, err := l.Spaces.Files.OpenProgram(threads.Leader().ID())
	if err != nil {
		return nil, err
	}
	p := &Program{loader: l, threads: threads, exe: exe, random: l.Random()}
	threads.Set().Process().Becomes(guest.ABIs[exe.Image.Mode()])
	var used []mem.Range
	for t := range threads.All() {
		own, err := survey(t)
		if err != nil {
			return nil, err
		}
		p.found = append(p.found, own)
		for _, m := range own.mappings {
			used = append(used, m.Range)
		}
	}
	chosen, err := l.Spaces.Files.SettingsFor(exe, threads.Leader().ID(), l.Agent, l.Diversity, l.Spaces.Record)
	if err != nil {
		return nil, err
	}
	chosenLayout, err := p.newLayout(chosen, used)
	if err != nil {
		return nil, err
	}
	p.Space = l.Spaces.New(exe.Name, chosen, chosenLayout)
	return p, nil
}

func (p *Program) newLayout(chosen binaries.Settings, used []mem.Range) (*layout.Layout, error) {
	gates := p.loader.Gates[p.exe.Image.Mode()]
	if p.exe.Image.Mode() == x86.Bits64 {
		return layout.New(chosen.Diversity, chosen.Likeness(), gates, used, p.random)
	}
	var stack unix.Rlimit
	_ = unix.Prlimit(int(p.threads.Leader().ID()), unix.RLIMIT_STACK, nil, &stack) // Without it the stack gets the least room.
	loaded, builds := layout.Loaded{Used: used, StackLimit: stack.Cur}, binaries.Builds{p.exe}
	if p.loader.Builds.Include(p.exe) {
		builds = p.loader.Builds
	}
	for _, b := range builds {
		if b.Image.Fixed() {
			loaded.FixedEnd = max(loaded.FixedEnd, b.Span().End)
		}
	}
	made, err := layout.NewNarrow(chosen.Diversity, gates, loaded, p.random)
	if err != nil {
		return nil, record.Unsupported(fmt.Sprintf("cannot run %s: %v", p.exe.Name, err))
	}
	return made, nil
}

func survey(t replica.Stopped) (own found, err error) {
	if err = t.Execed(); err != nil {
		return own, err
	}
	if own.mappings, err = t.ID().Mappings(); err != nil {
		return own, err
	}
	regs := t.Regs()
	for _, m := range own.mappings {
		if m.Contains(regs.SP()) {
			raw := make([]byte, m.End-regs.SP())
			if t.Read(regs.SP(), raw) != len(raw) {
				break
			}
			own.stack, err = t.ABI().ParseStartStack(regs.SP(), raw)
			return own, err
		}
	}
	return own, t.Unreachable()
}

// Confine applies the settings that one of a run's first threads, and all its descendants, keep.
func Confine(t replica.Stopped, policy calls.Policy) error {
	steps := []replica.Request{replica.Call(sys.Prctl, unix.PR_SET_PDEATHSIG, 0), replica.Call(sys.Prctl, unix.PR_SET_NO_NEW_PRIVS, 1)}
	if !t.IsLeader() {
		steps = append(steps, replica.Call(sys.CloseRange, uint64(passfd.FollowersEnd)+1, math.MaxUint32))
	}
	var gates [len(guest.ABIs)]mem.Addr
	for mode, abi := range guest.ABIs {
		gates[mode] = agent.GateEnd.In(t.AgentFor(abi))
	}
	filter, err := gate.Filter(gates, gate.AdmissionOf(policy, t.IsLeader()))
	if err != nil {
		return err
	}
	for i := 0; i < len(steps) && err == nil; i++ {
		err = t.Do(steps[i])
	}
	if err == nil {
		err = t.Filter(filter)
	}
	if err != nil {
		return fmt.Errorf("this kernel or sandbox lacks something that tandem needs: %w", err)
	}
	return nil
}

// Arrange moves the program into its space, and points every thread at its first instruction. The threads
// must have the agent's code by now. The leader keeps the kernel's vDSO only if the agent has a use for it,
// and can call it.
func (p *Program) Arrange(keepVDSO bool) error {
	bias, err := p.moveProgram()
	if err != nil {
		return err
	}
	leaders, start := p.found[0].stack, bias+mem.Addr(p.exe.Image.Entry())
	moved := movedImages{program: start - leaders.Value(guest.AuxEntry)}
	if leaders.Value(guest.AuxBase) != 0 {
		if moved.loader, start, err = p.moveLoader(); err != nil {
			return err
		}
	}
	if keepVDSO && p.exe.Image.Mode() == x86.Bits64 {
		if err := p.hideVDSO(); err != nil {
			return err
		}
	}
	if err := p.dropLeftovers(); err != nil {
		return err
	}
	return p.buildStacks(bias, moved, start)
}

// vdsoNames are the kernel's mappings for its vDSO, which must stay at their distances.
var vdsoNames = []string{"[vvar]", "[vvar_vclock]", "[vdso]"}

// hideVDSO moves the leader's vDSO to a place that the program is never told of.
func (p *Program) hideVDSO() error {
	parts := slices.DeleteFunc(slices.Clone(p.found[0].mappings), func(m tracee.Mapping) bool { return !slices.Contains(vdsoNames, m.Name) })
	if len(parts) == 0 {
		return nil
	}
	to, _ := p.Space.HideInLeader(uint64(parts[len(parts)-1].End - parts[0].Start)) // A 64-bit space has room.
	by := to - parts[0].Start
	var code mem.Range
	for _, m := range parts {
		result, err := p.threads.Leader().Try(replica.Move(m.Range, m.Start+by))
		if err != nil || result.Failed() {
			return err // A kernel may seal it.
		}
		if m.Name == "[vdso]" {
			code = m.Shifted(by)
		}
	}
	p.Space.VDSO = code
	return nil
}

// dropLeftovers unmaps the kernel's stack, and its vDSO, through which each replica would read
// its own time.
func (p *Program) dropLeftovers() error {
	for _, names := range [][]string{{"[stack]"}, vdsoNames} {
		// A kernel may seal the vDSO. The program is not told where it is, so it can stay.
		_, err := p.threads.Try(func(t *replica.Thread) replica.Request {
			var r mem.Range
			for _, m := range p.found[t.Index()].mappings {
				if slices.Contains(names, m.Name) && (r.End == 0 || r.End == m.Start) {
					r = mem.Range{Start: cmp.Or(r.Start, m.Start), End: m.End}
				}
			}
			return replica.Unmap(r)
		})
		if err != nil {
			return err
		}
	}
	return nil
}
