package profile

import (
	"strings"
	"testing"

	"tandem/internal/layout"
)

func file(name, buildID string, needed ...string) File {
	return File{Names: []string{name}, BuildID: func() string { return buildID }, Needed: func() []string { return needed }}
}

func TestFind(t *testing.T) {
	profiles := []*Profile{parse(t, sample(t))}
	for name, c := range map[string]struct {
		file                   File
		programs, sites, stale int
	}{
		"program":       {file("server-2", "00c0ffee", "libalpha.so.1"), 1, 0, 0},
		"not linked":    {file("server", "00c0ffee", "libc.so.6"), 0, 0, 0},
		"rebuilt":       {file("server", "11", "libalpha.so.1"), 0, 0, 1},
		"renamed":       {file("libbeta.so", "abcdef12"), 0, 2, 0},
		"newer library": {file("libalpha.so.1", "11"), 0, 0, 1},
		"unrelated":     {file("cat", "11"), 0, 0, 0},
	} {
		if m := Find(profiles, c.file); len(m.Programs) != c.programs || len(m.Sites) != c.sites || len(m.Stale) != c.stale || m.Races {
			t.Errorf("%s: got %+v", name, m)
		}
	}
}

func TestEntriesForSeveralBuildsAreNoMistake(t *testing.T) {
	other := parse(t, strings.ReplaceAll(sample(t), "abcdef12", "11"))
	if m := Find([]*Profile{other, parse(t, sample(t))}, file("libalpha.so.1", "11")); len(m.Sites) != 2 || m.Stale != nil {
		t.Errorf("got %+v", m)
	}
}

func TestBuiltIn(t *testing.T) {
	if m := Find(nil, file("sort", "11")); !m.Races || m.Sites != nil || m.Stale != nil {
		t.Errorf("an unknown build of sort: got %+v", m)
	}
	own := parse(t, "version = 1\n[program.perl]\ndiversity = \"full\"")
	if p := Find([]*Profile{own}, file("perl", "11")).Programs; len(p) != 2 || p[0].Diversity != layout.Full || p[1].Diversity != layout.Code {
		t.Errorf("perl: got %+v", p)
	}
	// Every program that runs is matched, so most must cost no read of their build id.
	plain := file("cat", "")
	plain.BuildID = func() string { t.Error("the build id was read"); return "" }
	if m := Find(nil, plain); m.Programs != nil || m.Races {
		t.Errorf("cat: got %+v", m)
	}
}
