package monitor

import (
	"encoding/binary"
	"errors"
	"os"
	"slices"

	"golang.org/x/sys/unix"

	"tandem/internal/image"
	"tandem/internal/layout"
	"tandem/internal/mem"
)

// auxType is the type of an entry of the auxiliary vector.
type auxType uint64

const (
	auxEnd          auxType = 0
	auxIgnore       auxType = 1
	auxHeaders      auxType = 3
	auxHeaderCount  auxType = 5
	auxBase         auxType = 7
	auxEntry        auxType = 9
	auxPlatform     auxType = 15
	auxBasePlatform auxType = 24
	auxRandom       auxType = 25
	auxFileName     auxType = 31
	auxVDSO         auxType = 33
)

const (
	word = 8
	// stackHeadroom is mapped below the first frame at once, as the kernel does. The rest grows.
	stackHeadroom = 128 << 10
	randomBytes   = 16
)

// startStack is a copy of what the kernel puts on a new program's stack.
type startStack struct {
	mem.Range
	bytes []byte
	// The indexes, in words, at which the environment and the auxiliary vector start and end.
	env, aux, end int
}

func readStartStack(t *thread, r mem.Range) (*startStack, error) {
	s := &startStack{Range: r, bytes: make([]byte, r.Size())}
	if t.Read(r.Start, s.bytes) != len(s.bytes) {
		return nil, t.unreachable()
	}
	s.env = int(min(s.word(0), r.Size())) + 2
	for s.aux = s.env + 1; s.word(s.aux-1) != 0; {
		s.aux++
	}
	for s.end = s.aux + 2; auxType(s.word(s.end-2)) != auxEnd; {
		s.end += 2
	}
	if s.end*word > len(s.bytes) {
		return nil, errors.New("the new program's stack is malformed")
	}
	return s, nil
}

func (s *startStack) word(i int) uint64 {
	if (i+1)*word > len(s.bytes) {
		return 0
	}
	return binary.LittleEndian.Uint64(s.bytes[i*word:])
}

func (s *startStack) value(want auxType) mem.Addr {
	for i := s.aux; i < s.end; i += 2 {
		if auxType(s.word(i)) == want {
			return mem.Addr(s.word(i + 1))
		}
	}
	return 0
}

// movedImages says how far the leader's images have moved.
type movedImages struct{ program, loader mem.Addr }

// movedFor returns a replica's version of the leader's stack, ending at its counterpart of top.
func (s *startStack) movedFor(t *thread, top mem.Addr, images movedImages) *startStack {
	by := t.own(top) - s.End
	moved := &startStack{Range: shifted(s.Range, by), bytes: slices.Clone(s.bytes), env: s.env, aux: s.aux, end: s.end}
	set := func(i int, value mem.Addr) { binary.LittleEndian.PutUint64(moved.bytes[i*word:], uint64(value)) }
	for i := 1; i < s.aux; i++ {
		if pointer := mem.Addr(s.word(i)); pointer != 0 {
			set(i, pointer+by)
		}
	}
	for i := s.aux; i < s.end; i += 2 {
		switch value := mem.Addr(s.word(i + 1)); auxType(s.word(i)) {
		case auxHeaders, auxEntry:
			set(i+1, t.own(value+images.program))
		case auxHeaderCount:
			set(i+1, t.headerCount(value))
		case auxBase:
			set(i+1, t.own(value+images.loader))
		case auxPlatform, auxBasePlatform, auxRandom, auxFileName:
			set(i+1, value+by)
		case auxVDSO:
			set(i, mem.Addr(auxIgnore))
			set(i+1, 0)
		}
	}
	return moved
}

// buildStacks gives every replica the leader's arguments and environment on a new stack, and
// points it at its first instruction.
func (s *set) buildStacks(exe *binaryFile, bias mem.Addr, leaders *startStack, images movedImages, start mem.Addr) error {
	l := s.space.layout
	prot := uint64(readWrite)
	if exe.file.ExecStack() {
		prot |= unix.PROT_EXEC
		if err := s.madeExecutable(mem.Span(l.StackTop(), 1)); err != nil {
			return err
		}
	}
	size := mem.PageUp(leaders.Size()) + stackHeadroom
	err := doAll(s.threads, func(t *thread) request {
		return anonymous(mem.Span(t.own(l.StackTop())-mem.Addr(size), size), prot, unix.MAP_GROWSDOWN|unix.MAP_STACK)
	})
	if err != nil {
		return err
	}
	name, _ := os.ReadFile(s.leader().tid.Path("comm")) // It only labels the followers in ps.
	return each(s.threads, func(t *thread) error {
		stack := leaders.movedFor(t, l.StackTop(), images)
		// Each replica gets its own stack canary, unless its runtime seeds itself from these bytes.
		if at := stack.value(auxRandom); t.replica > 0 && l.Level() != layout.None && !exe.file.IsGo() && stack.Covers(mem.Span(at, randomBytes)) {
			for i := range mem.Addr(randomBytes) {
				stack.bytes[at-stack.Start+i] = byte(s.m.random.Uint32())
			}
		}
		if t.Write(stack.Start, stack.bytes) != len(stack.bytes) {
			return t.unreachable()
		}
		t.regs.Rsp, t.regs.Rip, t.stale = uint64(stack.Start), uint64(t.own(start)), true
		if err := t.describeMemory(exe, bias, stack); err != nil || t.replica == 0 {
			return err
		}
		var label [16]byte
		copy(label[:len(label)-1], name[:max(0, len(name)-1)])
		at, err := stash(t, label)
		if err == nil {
			_, err = t.try(call(unix.SYS_PRCTL, unix.PR_SET_NAME, at))
		}
		return err
	})
}

// describeMemory tells the kernel where things now are, so that /proc/PID/cmdline and its kin
// stay right. Kernels built without checkpoint support refuse, and show an empty command line.
func (t *thread) describeMemory(exe *binaryFile, bias mem.Addr, stack *startStack) error {
	type memoryMap struct {
		Code, Data, Heap mem.Range
		Stack            mem.Addr
		Args, Env        mem.Range
		Aux              mem.Addr
		AuxSize          uint32
		Exe              int32
	}
	own := func(r mem.Range) mem.Range { return mem.Span(t.own(r.Start+bias), r.Size()) }
	heap := t.own(t.set.space.brk)
	// The strings lie in a row: arguments, environment, file name.
	env := mem.Range{Start: mem.Addr(stack.word(stack.env)), End: stack.value(auxFileName)}
	if env.Start == 0 {
		env.Start = env.End
	}
	described := memoryMap{
		Code: own(exe.span(image.Segment.Executable)), Data: own(exe.span(func(s image.Segment) bool { return !s.Executable() })),
		Heap: mem.Range{Start: heap, End: heap}, Stack: stack.Start,
		Args: mem.Range{Start: mem.Addr(stack.word(1)), End: env.Start}, Env: env,
		Aux: stack.Start.Add(uint64(stack.aux * word)), AuxSize: uint32((stack.end - stack.aux) * word), Exe: -1,
	}
	at, err := stash(t, described)
	if err == nil {
		_, err = t.try(call(unix.SYS_PRCTL, unix.PR_SET_MM, unix.PR_SET_MM_MAP, at, uint64(binary.Size(described))))
	}
	return err
}
