package load

import (
	"bytes"
	"encoding/binary"
	"os"

	"golang.org/x/sys/unix"

	"tandem/internal/guest"
	"tandem/internal/guest/sys"
	"tandem/internal/image"
	"tandem/internal/layout"
	"tandem/internal/mem"
	"tandem/internal/monitor/replica"
)

const (
	// stackHeadroom is mapped below the first frame at once, as the kernel does. The rest grows.
	stackHeadroom = 128 << 10
	randomBytes   = 16
)

// movedImages says how far the leader's images have moved.
type movedImages struct{ program, loader mem.Addr }

// buildStacks gives every replica the leader's arguments and environment on a new stack, and
// points it at its first instruction.
func (p *Program) buildStacks(bias mem.Addr, images movedImages, start mem.Addr) error {
	top, prot := p.Space.Layout.StackTop(), uint64(replica.ReadWrite)
	if leader := p.threads.Leader(); leader.ABI() == guest.I386 && leader.ID().ReadImpliesExec() || p.exe.Image.ExecStack() {
		prot |= unix.PROT_EXEC
		if err := p.Space.NoteExecutable(mem.Span(top, 1)); err != nil {
			return err
		}
	}
	size := mem.PageUp(p.found[0].stack.Size()+p.gapAboveStack()) + stackHeadroom
	err := p.threads.Do(func(t *replica.Thread) replica.Request {
		return replica.MapFresh(mem.Span(t.Own(top)-mem.Addr(size), size), prot, unix.MAP_GROWSDOWN|unix.MAP_STACK)
	})
	if err != nil {
		return err
	}
	name, _ := os.ReadFile(p.threads.Leader().ID().Path("comm")) // It only labels the followers in ps.
	return p.threads.Each(func(t replica.Stopped) error {
		stack := p.stackFor(t, images)
		if t.Write(stack.Start, stack.Bytes) != len(stack.Bytes) {
			return t.Unreachable()
		}
		p.Space.Vectors = append(p.Space.Vectors, bytes.Clone(stack.Bytes[stack.Vector().Start-stack.Start:][:stack.Vector().Size()]))
		t.Edit().SetSP(stack.Start)
		t.Edit().SetPC(t.Own(start))
		if err := p.describeMemory(t, bias, stack); err != nil || t.IsLeader() {
			return err
		}
		at, err := t.Stash(append(bytes.Clone(bytes.TrimSuffix(name, []byte("\n"))), 0))
		if err == nil {
			_, err = t.Try(replica.Call(sys.Prctl, unix.PR_SET_NAME, at))
		}
		return err
	})
}

// gapAboveStack makes up, in a run that must be repeatable, for the random one that the kernel leaves below the strings.
func (p *Program) gapAboveStack() uint64 {
	const widest, alignment = 3 * mem.PageSize, 16
	if !p.loader.Repeatable {
		return 0
	}
	stack := p.found[0].stack
	args, _ := stack.Strings()
	return (widest - min(uint64(args.Start-stack.Vector().End), widest)) &^ (alignment - 1)
}

// stackFor returns a replica's version of the leader's stack.
func (p *Program) stackFor(t replica.Stopped, images movedImages) *guest.StartStack {
	leaders, l := p.found[0].stack, p.Space.Layout
	stack := leaders.MovedTo(t.Own(l.StackTop()) - mem.Addr(p.gapAboveStack()))
	stack.SetValue(guest.AuxHeaders, t.Own(leaders.Value(guest.AuxHeaders)+images.program))
	stack.SetValue(guest.AuxEntry, t.Own(leaders.Value(guest.AuxEntry)+images.program))
	stack.SetValue(guest.AuxBase, t.Own(leaders.Value(guest.AuxBase)+images.loader))
	stack.SetValue(guest.AuxHeaderCount, p.found[t.Index()].stack.Value(guest.AuxHeaderCount)) // A variant has its own.
	// Each replica gets its own stack canary, unless its runtime seeds itself from these bytes.
	if at := stack.Value(guest.AuxRandom); !t.IsLeader() && l.Level() != layout.None && !p.Space.Settings.HasGo && stack.Covers(mem.Span(at, randomBytes)) {
		for i := range mem.Addr(randomBytes) {
			stack.Bytes[at-stack.Start+i] = byte(p.random.Uint32())
		}
	}
	return stack
}

// memoryMap is the kernel's struct prctl_mm_map.
type memoryMap struct {
	Code, Data, Heap mem.Range
	Stack            mem.Addr
	Args, Env        mem.Range
	Aux              mem.Addr
	AuxSize          uint32
	Exe              int32
}

// describeMemory tells the kernel where things now are, so that /proc/PID/cmdline and its kin
// stay right. Kernels built without checkpoint support refuse, and show an empty command line.
func (p *Program) describeMemory(t replica.Stopped, bias mem.Addr, stack *guest.StartStack) error {
	own := func(want func(image.Segment) bool) mem.Range { return t.OwnRange(p.exe.SpanOf(want).Shifted(bias)) }
	args, env := stack.Strings()
	// It has a fixed size, so it always encodes.
	described, _ := binary.Append(nil, binary.LittleEndian, memoryMap{
		Code: own(image.Segment.Executable), Data: own(func(s image.Segment) bool { return !s.Executable() }),
		Heap: mem.Span(p.Space.Layout.Own(t.Index()).Break, 0), Stack: stack.Start, Args: args, Env: env,
		Aux: stack.Vector().Start, AuxSize: uint32(stack.Vector().Size()), Exe: -1,
	})
	at, err := t.Stash(described)
	if err == nil {
		_, err = t.Try(replica.Call(sys.Prctl, unix.PR_SET_MM, unix.PR_SET_MM_MAP, at, uint64(len(described))))
	}
	return err
}
