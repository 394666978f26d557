package learn

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"

	"tandem/internal/agent"
	"tandem/internal/layout"
	"tandem/internal/profile"
)

// build identifies one version of a file.
type build struct{ name, id string }

func compareBuilds(a, b build) int {
	return cmp.Or(cmp.Compare(a.name, b.name), cmp.Compare(a.id, b.id))
}

// races holds the sites that have been seen to race, each file's in order of address.
type races map[build][]profile.Site

// add takes in a run's findings, and returns how many sites were new.
func (r races) add(modules []profile.Module) int {
	before := r.count()
	for _, mod := range modules {
		key := build{mod.Name, mod.BuildID}
		sites := slices.Concat(r[key], mod.Sites)
		slices.SortFunc(sites, func(a, b profile.Site) int { return cmp.Compare(a.Addr, b.Addr) })
		r[key] = slices.CompactFunc(sites, func(a, b profile.Site) bool { return a.Addr == b.Addr })
	}
	return r.count() - before
}

func (r races) count() (n int) {
	for _, sites := range r {
		n += len(sites)
	}
	return n
}

// weakening is a set of ways to give up protection.
type weakening uint8

const (
	sameLowBits weakening = 1 << iota // of code addresses
	leaderFiles
	sameData
)

// remedy is one way to keep a workload's replicas together.
type remedy struct {
	races     races
	hashes    []hash
	serial    bool
	weakening weakening
}

// hasSettings reports whether it says anything about programs, rather than about their files.
func (r remedy) hasSettings() bool { return r.serial || r.weakening != 0 }

func (r remedy) String() string {
	parts := []string{"no extra sites"}
	if n := r.races.count(); r.serial {
		parts[0] = "the serial agent"
	} else if n > 0 {
		parts[0] = counted(n, "extra site")
	}
	if n := len(r.hashes); n > 0 {
		parts = append(parts, counted(n, "implicit input"))
	}
	if r.weakening&sameData != 0 {
		parts = append(parts, "diversity code")
	}
	if r.weakening&sameLowBits != 0 {
		parts = append(parts, "no page shift")
	}
	if r.weakening&leaderFiles != 0 {
		parts = append(parts, "files left to the leader")
	}
	return strings.Join(parts, " and ")
}

func counted(n int, noun string) string {
	if n != 1 {
		noun += "s"
	}
	return fmt.Sprint(n, " ", noun)
}

// profile spells the remedy out. Its settings, if it has any, are for those programs.
func (r remedy) profile(culprits []culprit) *profile.Profile {
	p := &profile.Profile{Modules: r.modules()}
	var programs []build
	for _, c := range culprits {
		// Leaving files to the leader says nothing of a program that wrote none.
		if r.serial || r.weakening&^leaderFiles != 0 || r.weakening != 0 && len(c.folders) > 0 {
			programs = append(programs, c.build)
			p.Programs = append(p.Programs, r.settings(c, subject(programs, len(programs)-1)))
		}
	}
	return p
}

func (r remedy) settings(c culprit, subject profile.Subject) profile.Program {
	entry := profile.Program{Subject: subject}
	var comments, reasons []string
	weaken := func(reason, effect string) {
		reasons, comments = append(reasons, reason), append(comments, "This weakens the protection: "+effect+".")
	}
	if r.serial {
		entry.Agent, comments = agent.Serial, append(comments, "Its replicas diverged while its threads ran in parallel.")
	}
	if r.weakening&sameData != 0 {
		entry.Diversity = layout.Code
		weaken("it depends on the addresses of its data", "the heap and stack of "+c.name+" are alike in all replicas")
	}
	if r.weakening&sameLowBits != 0 {
		entry.PageShift = profile.Off
		weaken("it depends on the low bits of the addresses of its code", "the low 32 bits of its code addresses are alike in all replicas")
	}
	if r.weakening&leaderFiles != 0 && len(c.folders) > 0 {
		entry.LeaderFiles = c.folders
		weaken("it leaves stale bytes in its files", "what it writes in these folders is not compared. Those bytes may be a real leak")
	}
	entry.Comment, entry.Reason = strings.Join(comments, "\n"), strings.Join(reasons, " and ")
	return entry
}

func (r remedy) modules() (entries []profile.Module) {
	hashes := map[build][]profile.Function{}
	for _, h := range r.hashes {
		hashes[h.file] = append(hashes[h.file], h.function)
	}
	files := slices.AppendSeq(slices.Collect(maps.Keys(r.races)), maps.Keys(hashes))
	slices.SortFunc(files, compareBuilds)
	files = slices.Compact(files)
	for i, file := range files {
		entry := profile.Module{Subject: subject(files, i), Sites: r.races[file], ImplicitInputs: hashes[file]}
		if len(entry.Sites) > 0 {
			entry.Comment = "These accesses race, so they are ordered as sync ops.\n"
		}
		if len(entry.ImplicitInputs) > 0 {
			entry.Comment += "These functions hash addresses, so followers take the leader's results."
		}
		entries = append(entries, entry)
	}
	return entries
}

// subject names one of a list of builds, distinctly from those before it.
func subject(builds []build, i int) profile.Subject {
	b := builds[i]
	pattern := profile.Literal(b.name)
	if slices.ContainsFunc(builds[:i], func(other build) bool { return other.name == b.name }) {
		return profile.Subject{Name: fmt.Sprintf("%s-%d", pattern, i), Names: []string{pattern}, BuildID: b.id}
	}
	return profile.Subject{Name: pattern, BuildID: b.id}
}
