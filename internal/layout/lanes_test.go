package layout

import (
	"testing"

	"pgregory.net/rapid"

	"tandem/internal/mem"
)

func TestLowHintsAreServedLowAndAligned(t *testing.T) {
	const segment, tableEnd = 32 << 20, 20 << 40
	rapid.Check(t, func(t *rapid.T) {
		l, replicas := drawLayout(t, Full)
		for range rapid.IntRange(1, 10).Draw(t, "steps") {
			request := Request{Size: segment, Hint: mem.Addr(segment * rapid.Uint64Range(lowestHint/segment, laneFloor/segment-1).Draw(t, "hint"))}
			leaders, ok := l.Own(0).Place(request)
			if whole := mem.Span(leaders, segment); !ok || leaders%segment != 0 || l.Standing(whole) != Owned || !l.Own(0).IsPrivate(whole) {
				t.Fatalf("the leader got %v (ok: %t)", leaders, ok)
			}
			for r := 1; r < replicas; r++ {
				start, _ := l.Own(r).Place(request)
				if start != l.Translate(leaders, r) || l.Transfer(start, r, 0) != leaders || uint32(start) != uint32(leaders) || max(start, leaders)+segment > tableEnd {
					t.Fatalf("replica %d got %v for the leader's %v", r, start, leaders)
				}
				if l.Standing(mem.Span(start, segment)) != Forbidden || !l.AreOwn(leaders, r, start) || l.AreOwn(leaders, r, leaders) {
					t.Fatalf("the lanes of the leader and replica %d are not apart", r)
				}
			}
		}
	})
}
