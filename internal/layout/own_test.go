package layout

import (
	"testing"

	"pgregory.net/rapid"

	"tandem/internal/mem"
)

func TestOwnMemoryCorrespondsUntilReplicasDiffer(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		l, replicas := drawLayout(t, Full)
		for range rapid.IntRange(1, 20).Draw(t, "steps") {
			size, release := mem.PageSize*rapid.Uint64Range(1, 1024).Draw(t, "pages"), rapid.Bool().Draw(t, "release")
			var leaders mem.Addr
			for r := range replicas {
				start, ok := l.Own(r).Place(Request{Size: size, Align: AlignmentFor(size)})
				if r == 0 {
					leaders = start
				}
				if !ok || start != l.Translate(leaders, r) || l.Standing(mem.Span(leaders, size)) != Owned || l.Vacant(mem.Span(leaders, size)) {
					t.Fatalf("replica %d got %v for the leader's %v (ok: %t)", r, start, leaders, ok)
				}
				if r > 0 && (l.AreOwn(leaders, r, leaders) || l.AreOwn(start, r, start)) {
					t.Fatalf("one number passes for an address in the leader and in replica %d", r)
				}
				if release {
					l.Own(r).Release(mem.Span(start, size))
				}
			}
		}
	})
}

func TestWhatWasAgreedOnIsPrivateOnlyOnceUnmapped(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		l, _ := drawLayout(t, Full)
		own := l.Own(1)
		start, _ := own.Place(Request{Size: 3 * mem.PageSize})
		whole, middle := mem.Span(start, 3*mem.PageSize), mem.Span(start.Add(mem.PageSize), mem.PageSize)
		own.Agree(middle)
		child := l.Clone().Own(1)
		if own.IsPrivate(whole) || !own.IsPrivate(mem.Span(start, mem.PageSize)) || !own.Holds(whole.End) {
			t.Fatal("only the middle page should need agreement")
		}
		if own.Release(whole); !own.IsPrivate(whole) || own.Holds(middle.Start) || child.IsPrivate(whole) || !child.Holds(middle.Start) {
			t.Fatal("the parent's release should count for it, and not for its child")
		}
	})
}
