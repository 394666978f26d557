package profile

import (
	"slices"
	"strings"
	"testing"

	"tandem/internal/image"
	"tandem/internal/layout"
)

// content has the marks that it lists.
type content struct {
	Marks
	soname string
	needed []string
	fixed  bool
}

func (c content) Export(name string) (image.Symbol, bool) {
	return image.Symbol{}, slices.Contains(c.Exports, name)
}

func (c content) Section(name string) (image.Section, bool) {
	return image.Section{}, slices.Contains(c.Sections, name)
}

func (c content) Texts(wanted []string) []string {
	return slices.DeleteFunc(wanted, func(text string) bool { return !slices.Contains(c.Contains, text) })
}

func (c content) HasNote(owner string) bool { return slices.Contains(c.Notes, owner) }
func (c content) Soname() string            { return c.soname }
func (c content) Needed() []string          { return c.needed }
func (c content) Fixed() bool               { return c.fixed }

func (c content) named(name string) File {
	return File{[]string{name}, func() string { return "11" }, c}
}

func file(name, buildID string, needed ...string) File {
	return File{[]string{name}, func() string { return buildID }, content{needed: needed}}
}

func entries(programs []Program) string {
	var names []string
	for _, p := range programs {
		names = append(names, p.Name)
	}
	return strings.Join(names, " ")
}

const marked = `version = 1
[program.engine]
exports = ["engine_run"]
contains = ["the engine has stalled"]
notes = ["Engine"]
sections = [".engine"]
leader-files = [".", "/var/lib/engine"]
[program.host]
leader-files = []
[program.moved]
names = ["lib*"]
exports = ["engine_run"]
movable = true
[module.engine]
races = true
order-all = true
[module.engine.patterns.stop]
function = "engine_run"
calls = ["poll"]
size = 4
offsets = [-8, 16]
stores = true
`

func TestMarks(t *testing.T) {
	profiles := []*Profile{parse(t, marked)}
	symbol, text := Marks{Exports: []string{"engine_run"}}, Marks{Contains: []string{"the engine has stalled"}}
	for name, c := range map[string]struct {
		file File
		want string
	}{
		"symbol":              {content{Marks: symbol}.named("x"), "engine"},
		"text":                {content{Marks: text}.named("x"), "engine"},
		"note":                {content{Marks: Marks{Notes: []string{"Engine"}}}.named("x"), "engine"},
		"section":             {content{Marks: Marks{Sections: []string{".engine"}}}.named("x"), "engine"},
		"only the name":       {content{}.named("engine"), ""},
		"text with a soname":  {content{Marks: text, soname: "x"}.named("x"), ""},
		"name and symbol":     {content{Marks: symbol}.named("libx"), "moved engine"},
		"at a fixed address":  {content{Marks: symbol, fixed: true}.named("libx"), "engine"},
		"name with no symbol": {content{}.named("libx"), ""},
	} {
		if got := entries(Find(profiles, c.file).Programs); got != c.want {
			t.Errorf("%s: got %q, want %q", name, got, c.want)
		}
	}
}

func TestEntriesOfLibrariesKeepTheirRank(t *testing.T) {
	profiles := []*Profile{parse(t, marked)}
	host, library := Find(profiles, file("host", "11")), Find(profiles, content{Marks: Marks{Exports: []string{"engine_run"}}}.named("libx"))
	if got := entries(Merge(host.Programs, library.Embedded())); got != "moved host engine" || len(host.Embedded()) > 0 {
		t.Errorf("got %q, and %v for the host as a library", got, host.Embedded())
	}
}

func TestMarksFoldersAndPatternsAreWritten(t *testing.T) {
	p := parse(t, marked)
	if got := strings.ReplaceAll(written(t, p), "\n\n", "\n"); got != marked || p.Programs[1].LeaderFiles == nil || p.Programs[2].LeaderFiles != nil {
		t.Errorf("got %+v, written as\n%s", p, got)
	}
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
	if m := Find(nil, content{Marks: Marks{Exports: []string{"vips_threadpool_run"}}}.named("x")); !m.Races || len(m.Patterns) == 0 || !m.Patterns[0].BuiltIn {
		t.Errorf("libvips: got %+v", m)
	}
	for name, isLibrary := range map[string]bool{"libjemalloc.so.2": true, "server": false} {
		if m := Find(nil, content{Marks: Marks{Exports: []string{"mallctl"}}}.named(name)); m.OrderAll != isLibrary || m.Races == isLibrary {
			t.Errorf("jemalloc in %s: got %+v", name, m)
		}
	}
	own := parse(t, "version = 1\n[program.perl]\ndiversity = \"full\"")
	if p := Find([]*Profile{own}, content{Marks: Marks{Exports: []string{"perl_construct"}}}.named("perl")).Programs; len(p) != 2 || p[0].Diversity != layout.Full || p[1].Diversity != layout.Code {
		t.Errorf("perl: got %+v", p)
	}
	// Every program that runs is matched, so most must cost no read of their build id.
	plain := file("cat", "")
	plain.BuildID = func() string { t.Error("the build id was read"); return "" }
	if m := Find(nil, plain); m.Programs != nil || m.Races {
		t.Errorf("cat: got %+v", m)
	}
}
