package sites

import (
	"strings"
	"testing"

	"tandem/internal/image/imagetest"
)

func TestPatternsHoldForEveryBuild(t *testing.T) {
	both := []string{"sched_yield", "report"}
	cases := []struct {
		pattern Pattern
		want    int
	}{
		{Pattern{Function: "work"}, 4},
		{Pattern{Calls: both}, 4},
		{Pattern{Calls: both[:1]}, 5},
		{Pattern{Calls: both, Size: 4}, 1},
		{Pattern{Calls: both, Offsets: []int32{0, 8}}, 3},
		{Pattern{Calls: both, Offsets: []int32{0, 8}, Stores: true}, 1},
		{Pattern{Function: "rest", Calls: both}, 0},
		{Pattern{Function: "absent", Calls: both}, 0},
		{Pattern{Calls: []string{"absent"}}, 0},
	}
	for _, flags := range []string{"-O1", "-O2 -s", "-O2 -fno-plt", "-O2 -fcf-protection -Wl,-z,ibtplt", "-O2 -fno-omit-frame-pointer", "-O2 -Wl,-Bsymbolic"} {
		f := imagetest.Open(t, imagetest.Build(t, "gcc", append(strings.Fields(flags), "-shared", "-fPIC", "testdata/patterns.c")...))
		for _, c := range cases {
			if got := Matching(f, c.pattern)[0]; len(got) != c.want {
				t.Errorf("%s: %+v gives %v, want %d sites", flags, c.pattern, got, c.want)
			}
		}
	}
}
