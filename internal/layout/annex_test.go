package layout

import (
	"slices"
	"testing"

	"pgregory.net/rapid"

	"tandem/internal/mem"
)

func TestAnnexesKeepReplicasApart(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		l, replicas := drawLayout(t, Full)
		var taken []mem.Range
		for step := range rapid.IntRange(1, 6).Draw(t, "steps") {
			size := rapid.Uint64Range(1, 16).Draw(t, "half terabytes") << 39
			start, ok := l.Place(Request{Size: size, Align: HugePage})
			if !ok {
				if step == 0 && replicas == 2 {
					t.Fatalf("two replicas found no room for %#x bytes", size)
				}
				continue
			}
			for r := range replicas {
				own, want := mem.Span(l.Translate(start, r), size), Forbidden
				if r == 0 {
					want = Owned
				}
				if slices.ContainsFunc(taken, own.Overlaps) || uint32(own.Start) != uint32(start) || l.Standing(own) != want ||
					l.Transfer(own.Start, r, 0) != start {
					t.Fatalf("replica %d got %v for the leader's %v, beside %v", r, own, start, taken)
				}
				taken = append(taken, own)
			}
		}
	})
}

func TestAnAnnexIsUsedAgain(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		l, replicas := drawLayout(t, Code)
		for range 100 {
			start, ok := l.Place(Request{Size: 2 << 40})
			if !ok || l.Translate(start, replicas-1) != start {
				t.Fatalf("got %v (ok: %t), and want that in every replica", start, ok)
			}
			l.Release(mem.Span(start, 2<<40))
		}
	})
}
