package calls

import (
	"bytes"
	"testing"

	"tandem/internal/guest/sys"
	"tandem/internal/mem"
)

func newStage(size uint64) *Stage {
	area := func(at mem.Addr) Area {
		return Area{Range: mem.Span(at, size), Bytes: bytes.Repeat([]byte{0xee}, int(size))}
	}
	return &Stage{Sealed: area(1 << 40), Open: area(2 << 40)}
}

func TestStagedCallOutlastsChangesToTheLeader(t *testing.T) {
	for nr, arguments := range map[Number]builder{
		sys.Write: func(f *fake) []uint64 { return []uint64{1, f.put([]byte("hello")), 5} },
		sys.Rename: func(f *fake) []uint64 {
			return []uint64{f.put([]byte("a\x00"), f.stale(4)), f.put(bytes.Repeat([]byte("b"), 700), []byte{0})}
		},
		sys.Execve: func(f *fake) []uint64 {
			return []uint64{f.put([]byte("a\x00")), f.put(u64(f.put([]byte("b\x00")), f.put([]byte("c\x00")), 0)), f.put(u64(0))}
		},
		sys.Sendmsg: func(f *fake) []uint64 {
			return []uint64{3, f.put(f.msghdr(0, 0, f.put(u64(f.put([]byte("ab")), 2, f.put([]byte("cde")), 3)), 2, 0, 0)), 0}
		},
		// The kernel must find the end of readable memory where it was.
		sys.Pwrite64: func(f *fake) []uint64 { return []uint64{1, f.put([]byte("short")), 100, 0} },
	} {
		var checker Checker
		row, made := build(nr, 2, arguments)
		stage := newStage(mem.PageSize)
		staged := checker.Stage(row, made[0], stage, Inputs)
		for _, r := range regionsOf(made[0]) {
			copy(r.bytes, bytes.Repeat([]byte{'!'}, len(r.bytes)))
		}
		if checker.Compare(row, made, new(offsets)) == nil {
			t.Errorf("%s: the change to the leader went unnoticed", nr)
		}
		if d := checker.Compare(row, []Call{staged, made[1]}, new(offsets)); d != nil || !stage.Fits() || stage.Open.Used != 0 {
			t.Errorf("%s: the staged call differs (%+v), or is not all sealed", nr, d)
		}
		for _, piece := range stage.Sealed.Pieces {
			if bytes.Contains(stage.Sealed.At(piece), []byte{0xee}) {
				t.Errorf("%s: the area would show what an earlier call left", nr)
			}
		}
	}
}

func TestStageReportsTheRoomThatItNeeds(t *testing.T) {
	var checker Checker
	row, made := build(sys.Write, 1, func(f *fake) []uint64 { return []uint64{1, f.put(make([]byte, 5000)), 5000} })
	stage := newStage(mem.PageSize)
	if checker.Stage(row, made[0], stage, Inputs); stage.Fits() || stage.Sealed.Used != 5000 {
		t.Errorf("a page fits = %v, with %d bytes used", stage.Fits(), stage.Sealed.Used)
	}
}

// The monitor makes these calls in its own address space.
func TestProxiedCallsPointOnlyIntoTheStage(t *testing.T) {
	for nr := range Number(512) {
		if !Proxied(nr) {
			continue
		}
		var checker Checker
		row, made := build(nr, 1, func(f *fake) []uint64 { return []uint64{3, f.put(u64(f.put(u64(0)), 8)), 1} })
		stage := newStage(1 << 16)
		staged := checker.Stage(row, made[0], stage, Everything)
		for i, a := range row.args {
			at := mem.Addr(staged.Args[i])
			if a.kind == kindPointer && at >= mem.PageSize && !stage.Sealed.Range.Contains(at) && !stage.Open.Range.Contains(at) {
				t.Errorf("%s: argument %d is %v", nr, i+1, at)
			}
		}
	}
}

func TestBufferThatIsCutShortKeepsTheEndOfTheRoom(t *testing.T) {
	var checker Checker
	row, made := build(sys.Rename, 2, func(f *fake) []uint64 {
		return []uint64{f.put(bytes.Repeat([]byte("a"), 1500)), f.put(bytes.Repeat([]byte("b"), 2000), []byte{0})}
	})
	for size := uint64(mem.PageSize); size < 2*mem.PageSize; size += 64 {
		stage := newStage(size)
		staged := checker.Stage(row, made[0], stage, Inputs)
		if stage.Fits() && checker.Compare(row, []Call{staged, made[1]}, new(offsets)) != nil {
			t.Errorf("in an area of %d bytes, the staged call differs", size)
		}
	}
}
