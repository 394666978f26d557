package layout

import (
	"math/rand/v2"
	"slices"
	"testing"

	"pgregory.net/rapid"

	"tandem/internal/mem"
)

func drawLayout(t *rapid.T, level Level) (*Layout, int) {
	random := rand.New(rand.NewPCG(rapid.Uint64().Draw(t, "seed"), 0))
	replicas := rapid.IntRange(2, MaxReplicas).Draw(t, "replicas")
	kernels := []mem.Range{mem.Span(0x5555_5555_4000, 1<<20), mem.Span(0x7fff_f7fc_0000, 1<<20)}
	l, err := New(level, LowHalves, Gates(level, replicas, false, random), kernels, random)
	if err != nil {
		t.Fatal(err)
	}
	return l, replicas
}

// churn places and releases mappings at random, and returns those that are left.
func churn(t *rapid.T, l *Layout) (live []mem.Range) {
	for range rapid.IntRange(1, 40).Draw(t, "steps") {
		if len(live) > 0 && rapid.IntRange(0, 3).Draw(t, "release") == 0 {
			i := rapid.IntRange(0, len(live)-1).Draw(t, "which")
			l.Release(live[i])
			live = slices.Delete(live, i, i+1)
			continue
		}
		request := Request{Zone: rapid.SampledFrom([]Zone{Data, Shared, Image}).Draw(t, "zone"), Shift: true,
			Size: mem.PageSize * rapid.Uint64Range(1, 5000).Draw(t, "pages"), Align: 1 << rapid.IntRange(12, 21).Draw(t, "align")}
		start, ok := l.Place(request)
		if !ok || uint64(start)%request.Align != 0 || l.Standing(mem.Span(start, request.Size)) != Owned {
			t.Fatalf("%+v was placed at %v (ok: %v)", request, start, ok)
		}
		live = append(live, mem.Span(start, request.Size))
	}
	return live
}

func TestNoAddressIsInTwoReplicas(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		l, replicas := drawLayout(t, Full)
		var all ranges
		add := func(r mem.Range) {
			if all.overlaps(r) {
				t.Fatalf("%v is used twice", r)
			}
			all.add(r)
		}
		for _, r := range append(churn(t, l), l.Heap(), mem.Span(l.StackTop()-1<<30, 1<<30), mem.Span(l.gates[0], GateSize)) {
			trampolines, _ := l.Trampolines(r, mem.PageSize)
			for replica := range replicas {
				add(mem.Span(l.Translate(r.Start, replica), r.Size()))
				if l.ZoneOf(r.Start) == Image {
					add(mem.Span(trampolines[replica], mem.PageSize))
				}
			}
		}
		for _, start := range l.Hide(1 << 33) {
			add(mem.Span(start, 1<<33))
		}
	})
}

func TestNoAddressIsInTwoReplicasOf32Bits(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		random := rand.New(rand.NewPCG(rapid.Uint64().Draw(t, "seed"), 0))
		replicas := rapid.IntRange(2, MaxReplicas).Draw(t, "replicas")
		loaded := Loaded{FixedEnd: mem.Addr(rapid.Uint64Range(0, 1<<30).Draw(t, "fixed end")), StackLimit: 8 << 20}
		l, err := NewNarrow(Full, Gates(Full, replicas, true, random), loaded, random)
		if err != nil {
			t.Fatal(err)
		}
		all := rangesOf(mem.Range{Start: 1 << 32, End: 1 << 47})
		add := func(start mem.Addr, size uint64) {
			r := mem.Span(start, size)
			if all.overlaps(r) || start < loaded.FixedEnd {
				t.Fatalf("%v is taken", r)
			}
			all.add(r)
		}
		for range 20 {
			request := Request{Zone: rapid.SampledFrom([]Zone{Data, Shared, Image}).Draw(t, "zone"), Shift: true,
				Size: mem.PageSize * rapid.Uint64Range(1, 100).Draw(t, "pages"), Align: mem.PageSize}
			start, ok := l.Place(request)
			if !ok {
				t.Fatalf("there is no room for %+v", request)
			}
			for replica := range replicas {
				add(l.Translate(start, replica), request.Size)
			}
		}
		for replica, start := range l.Hide(l.HidingRoom()) {
			add(start, l.HidingRoom())
			add(l.gates[replica], GateSize)
			add(l.Translate(l.StackTop(), replica)-mem.Addr(loaded.StackLimit), loaded.StackLimit)
		}
	})
}

// The stack of one layout in a thousand is as high as it can be.
func TestEveryNarrowStackIsTheReplicasOwn(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	for range 10_000 {
		l, err := NewNarrow(Full, Gates(Full, 2, true, random), Loaded{StackLimit: 8 << 20}, random)
		if err != nil {
			t.Fatal(err)
		}
		if top := l.StackTop(); l.Translate(top, 1) == top {
			t.Fatalf("both stacks end at %v", top)
		}
	}
}

func TestWhichBitsAgree(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		level := rapid.SampledFrom([]Level{Full, Code, None}).Draw(t, "level")
		l, replicas := drawLayout(t, level)
		data, _ := l.Place(Request{Zone: Data, Size: mem.PageSize})
		code, _ := l.Place(Request{Zone: Image, Size: mem.PageSize, Shift: true})
		lowBytes := map[uint16]bool{}
		for replica := range replicas {
			own := l.Translate(data, replica)
			if uint32(own) != uint32(data) || (own == data) != (replica == 0 || level != Full) {
				t.Fatalf("data at %v is at %v in replica %d", data, own, replica)
			}
			lowBytes[uint16(l.Translate(code, replica))] = true
		}
		if level == None && len(lowBytes) != 1 || level != None && len(lowBytes) != replicas {
			t.Fatalf("%d replicas have %d values for the low bytes of a code pointer", replicas, len(lowBytes))
		}
	})
}

func TestProgramCannotNameWhatIsNotItsOwn(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		l, _ := drawLayout(t, Full)
		code, _ := l.Place(Request{Zone: Image, Size: mem.PageSize})
		trampolines, _ := l.Trampolines(mem.Span(code, mem.PageSize), mem.PageSize)
		for _, r := range []mem.Range{
			mem.Span(l.gates[1], 1), mem.Span(l.Hide(mem.PageSize)[0], 1), mem.Span(trampolines[0], 1),
			mem.Span(l.Translate(l.StackTop(), 1), 1), mem.Span(code, 2*mem.PageSize), {Start: 0, End: 1 << 47},
		} {
			if l.Standing(r) != Forbidden {
				t.Fatalf("%v is not forbidden", r)
			}
		}
	})
}

func TestCloneIsIndependent(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		l, _ := drawLayout(t, Full)
		live := churn(t, l)
		child := l.Clone()
		for _, r := range live {
			child.Release(r)
		}
		for _, r := range live {
			if l.Vacant(r) || l.Standing(r) != Owned {
				t.Fatalf("the parent has lost %v", r)
			}
		}
	})
}

func TestRangesAgainstABitmap(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		var set ranges
		var model [64]bool
		for range 30 {
			start := rapid.IntRange(0, len(model)).Draw(t, "start")
			end, adding := rapid.IntRange(start, len(model)).Draw(t, "end"), rapid.Bool().Draw(t, "adding")
			if r := (mem.Range{Start: mem.Addr(start), End: mem.Addr(end)}); adding {
				set.add(r)
			} else {
				set.remove(r)
			}
			for a := range model {
				if start <= a && a < end {
					model[a] = adding
				}
				if set.covers(mem.Span(mem.Addr(a), 1)) != model[a] {
					t.Fatalf("the set is wrong about %d", a)
				}
			}
			size, align := rapid.IntRange(1, 16).Draw(t, "size"), 1<<rapid.IntRange(0, 3).Draw(t, "align")
			want := 0
			for want+size <= len(model) && slices.Contains(model[want:want+size], false) {
				want += align
			}
			copied := set.clone()
			if got, ok := copied.take(uint64(size), uint64(align)); ok != (want+size <= len(model)) || ok && (got.Start != mem.Addr(want) || copied.overlaps(got)) {
				t.Fatalf("took %v (%v), want the range at %d", got, ok, want)
			}
		}
	})
}
