package learn

import (
	"cmp"
	"fmt"
	"maps"
	"slices"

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

// remedy is one way to keep a workload's replicas together.
type remedy struct {
	races  races
	serial bool
	code   bool
}

func (r remedy) String() string {
	text := "no extra sites"
	if n := r.races.count(); r.serial {
		text = "the serial agent"
	} else if n > 0 {
		text = counted(n, "extra site")
	}
	if r.code {
		text += " and diversity code"
	}
	return text
}

func counted(n int, noun string) string {
	if n != 1 {
		noun += "s"
	}
	return fmt.Sprint(n, " ", noun)
}

// profile spells the remedy out. Its settings, if it has any, are for those programs.
func (r remedy) profile(programs []build) *profile.Profile {
	p := new(profile.Profile)
	for i, program := range programs {
		entry := profile.Program{Subject: subject(programs, i)}
		if r.serial {
			entry.Agent = agent.Serial
			entry.Comment = "Its replicas diverged while its threads ran in parallel.\n"
		}
		if r.code {
			entry.Diversity, entry.Reason = layout.Code, "it depends on the addresses of its data"
			entry.Comment += "This weakens the protection: the heap and stack of " + program.name + " are alike in all replicas."
		}
		if r.serial || r.code {
			p.Programs = append(p.Programs, entry)
		}
	}
	files := slices.SortedFunc(maps.Keys(r.races), compareBuilds)
	for i, file := range files {
		entry := profile.Module{Subject: subject(files, i), Sites: r.races[file]}
		entry.Comment = "These accesses race, so they are ordered as sync ops."
		p.Modules = append(p.Modules, entry)
	}
	return p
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
