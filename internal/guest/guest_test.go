package guest

import (
	"bytes"
	"slices"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"tandem/internal/guest/sys"
	"tandem/internal/mem"
	"tandem/internal/tracee"
)

// flat is memory that starts at origin.
type flat []byte

const origin mem.Addr = 0x1000

func (f flat) Read(at mem.Addr, into []byte) int  { return copy(into, f[min(int(at-origin), len(f)):]) }
func (f flat) Write(at mem.Addr, from []byte) int { return copy(f[min(int(at-origin), len(f)):], from) }

func TestRegistersFollowTheABI(t *testing.T) {
	args := tracee.Args{1, 2, 3, 4, 5, 6}
	for abi, want := range map[*ABI]tracee.Regs{
		AMD64: {Orig_rax: 1, Rdi: 1, Rsi: 2, Rdx: 3, R10: 4, R8: 5, R9: 6},
		I386:  {Orig_rax: 4, Rbx: 1, Rcx: 2, Rdx: 3, Rsi: 4, Rdi: 5, Rbp: 6},
	} {
		regs := abi.Regs()
		if regs.Replace(Call{Nr: sys.Write, Args: args}); regs.Raw != want || regs.Call().Nr != sys.Write || regs.Call().Args != args {
			t.Errorf("got %+v, want %+v", regs.Raw, want)
		}
		regs.SetPC(origin + 2)
		if regs.Rewind(); regs.PC() != origin || regs.Raw.Rax != want.Orig_rax || !regs.Returned() || regs.Call().Args != args {
			t.Errorf("rewound to %+v", regs.Raw)
		}
	}
	regs := I386.Regs()
	if regs.Raw.Rbx = 1<<32 | 7; regs.Call().Args[0] != 7 {
		t.Errorf("an argument has more bits than a word: %#x", regs.Call().Args[0])
	}
}

func TestSizesAreTheKernels(t *testing.T) {
	for abi, want := range map[*ABI][]int{
		AMD64: {16, 32, 24, unix.SizeofSockFprog, unix.SizeofMsghdr + unix.CmsgSpace(4), 64, 56},
		I386:  {8, 20, 12, 8, 28 + 16, 32, 28},
	} {
		second := abi.LoadMessage(flat{}, origin, 1)
		got := []int{len(abi.Dialects[len(abi.Dialects)-1].Timespec(0)), len(abi.Action(tracee.Action{})), int(abi.RobustHeadSize()), len(abi.Filter(0, nil)),
			len(abi.RightsMessage(0)), int(second.At - origin), int(second.SentAt - second.At)}
		if !slices.Equal(got, want) {
			t.Errorf("with words of %d bytes, got %v, want %v", abi.WordSize, got, want)
		}
	}
}

func TestStructuresAreReadAsTheyWereWritten(t *testing.T) {
	for _, abi := range []*ABI{AMD64, I386} {
		action := tracee.Action{Handler: 0x1234, Flags: tracee.FlagRestart, Restorer: 0x5678, Mask: 1 << 60}
		if got, ok := abi.LoadAction(flat(abi.Action(action)), origin); !ok || got != action {
			t.Errorf("got %+v, want %+v", got, action)
		}
		if got, ok := abi.LoadAction(flat(abi.Action(action)[1:]), origin); ok || got != (tracee.Action{}) {
			t.Errorf("got %+v from too few bytes", got)
		}
		const wait = 90*time.Second + 5
		for _, d := range abi.Dialects {
			if got, ok := d.LoadTimeout(flat(d.Timespec(wait)), origin); !ok || got != wait {
				t.Errorf("got %v, want %v", got, wait)
			}
		}
		const before = ^uint64(31) // glibc's words lie before their entries.
		if head, ok := abi.LoadRobustHead(flat(abi.Words(0x2020, before, 0)), origin); !ok || head.First+head.Offset != 0x2000 {
			t.Errorf("got %+v", head)
		}
	}
}

func TestAMovedStartStackPointsIntoItself(t *testing.T) {
	const text, by = "cat\x00A=b\x00/bin/cat\x00", 0x10000
	for _, abi := range []*ABI{AMD64, I386} {
		strings := uint64(origin) + 13*abi.WordSize
		raw := append(abi.Words(1, strings, 0, strings+4, 0,
			uint64(auxFileName), strings+8, uint64(auxVDSO), 0x7000, uint64(AuxEntry), 0x400, uint64(auxEnd), 0), text...)
		stack, err := abi.ParseStartStack(origin, raw)
		if err != nil {
			t.Fatal(err)
		}
		moved := stack.MovedTo(stack.End + by)
		args, env := moved.Strings()
		held := func(r mem.Range) []byte { return moved.Bytes[r.Start-moved.Start:][:r.Size()] }
		if !bytes.Equal(held(args), []byte("cat\x00")) || !bytes.Equal(held(env), []byte("A=b\x00")) || moved.Value(auxVDSO) != 0 || moved.Value(AuxEntry) != 0x400 {
			t.Errorf("got the arguments %q and the environment %q in % x", held(args), held(env), moved.Bytes)
		}
		if _, err := abi.ParseStartStack(origin, raw[:9*abi.WordSize]); err == nil {
			t.Error("a vector without an end was accepted")
		}
	}
}
