package learn

import (
	"cmp"
	"fmt"
	"os"
	"path"
	"slices"
	"strings"

	"tandem/internal/agent"
	"tandem/internal/agent/abi"
	"tandem/internal/image"
	"tandem/internal/layout"
	"tandem/internal/monitor"
	"tandem/internal/monitor/binaries"
	"tandem/internal/profile"
	"tandem/internal/report"
	"tandem/internal/sites"
)

// Scope says in which files to watch every access.
type Scope struct {
	// Modules holds patterns for their names. If it is empty, all are watched but the C library.
	Modules []string
	// Libc adds the C library, whose races the scanner already knows on the usual builds.
	Libc bool
}

// Findings is what one observed run has shown.
type Findings struct {
	Report   *report.Report
	Modules  []profile.Module  // with the sites that raced and that are not sync ops yet
	Programs map[string]string // the build id of each one that ran
	Files    []string          // the path of each ELF file that was loaded
	Skipped  []string          // files for whose accesses there were no site ids left
}

// siteBudget leaves a process enough ids for the sync ops of all its libraries.
const siteBudget = abi.SiteLimit * 5 / 8

// module is a patched file.
type module struct {
	name  string
	sites []site
}

type observer struct {
	Scope
	Findings
	modules map[*image.File]*module
	spent   int
}

// Observe runs a program once, as a single unprotected replica, and finds its races. Like
// monitor.Run, it can be called only once in a process.
func Observe(args []string, scope Scope) Findings {
	o := &observer{Scope: scope, Findings: Findings{Programs: map[string]string{}}, modules: map[*image.File]*module{}}
	o.Report = monitor.Run(monitor.Config{Args: args, Env: os.Environ(), Replicas: 1, Agent: agent.Observer,
		Diversity: layout.None, Observer: o, Notice: func(string) {}, Options: binaries.Options{Warn: func(string) {}}})
	for f, mod := range o.modules {
		if racing := mod.racing(f); len(racing) > 0 {
			subject := profile.Subject{Name: mod.name, BuildID: profile.BuildID(f)}
			o.Findings.Modules = append(o.Findings.Modules, profile.Module{Subject: subject, Sites: racing})
		}
	}
	return o.Findings
}

// Executes implements monitor.Observer.
func (o *observer) Executes(name string, f *image.File) { o.Programs[name] = profile.BuildID(f) }

// Loads implements monitor.Observer.
func (o *observer) Loads(path string) {
	if !slices.Contains(o.Files, path) {
		o.Files = append(o.Files, path)
	}
}

// Listen implements monitor.Observer.
func (o *observer) Listen() monitor.Listener { return newDetector(o.modules) }

// Sites implements monitor.Observer. Files come in the order in which they were loaded, so the
// budget goes first to the program and to the libraries that it names itself.
func (o *observer) Sites(file string, f *image.File, usual *sites.List) *sites.List {
	mod, list := &module{name: cmp.Or(f.Soname(), path.Base(file))}, usual
	if o.suspects(mod.name) {
		if extra := sites.EveryAccess(f); o.spent+len(extra) <= siteBudget {
			o.spent += len(extra)
			list = usual.With(f, extra)
		} else {
			o.Skipped = append(o.Skipped, mod.name)
		}
	}
	mod.sites = make([]site, len(list.Sites))
	for i, patched := range list.Sites {
		s := &mod.sites[i]
		s.addr, s.Access = patched.Addr, effectAt(f, patched.Addr)
		_, s.ordered = slices.BinarySearchFunc(usual.Sites, s.addr, func(u sites.Site, at image.Vaddr) int { return cmp.Compare(u.Addr, at) })
	}
	o.modules[f] = mod
	return list
}

func (s Scope) suspects(name string) bool {
	switch {
	case strings.HasPrefix(name, "ld-linux"):
		// Each replica binds symbols in an order of its own.
		return false
	case s.Libc && isLibc(name):
		return true
	case len(s.Modules) == 0:
		return !isLibc(name)
	}
	return slices.ContainsFunc(s.Modules, func(pattern string) bool {
		matched, _ := path.Match(pattern, name) // Learn has checked the pattern.
		return matched
	})
}

func isLibc(name string) bool { return strings.HasPrefix(name, "libc.so") }

func (mod *module) racing(f *image.File) (found []profile.Site) {
	for i := range mod.sites {
		if s := &mod.sites[i]; s.raced.Load() && !s.ordered {
			found = append(found, profile.Site{Addr: s.addr, Comment: s.describe(f)})
		}
	}
	return found
}

func (s *site) describe(f *image.File) string {
	verb := "load"
	if s.Writes && s.Reads {
		verb = "update"
	} else if s.Writes {
		verb = "store"
	}
	text := fmt.Sprintf("%d-byte %s", s.Size, verb)
	for _, symbol := range f.Symbols() {
		if symbol.IsFunction && uint64(s.addr-symbol.Addr) < symbol.Size {
			return text + " in " + symbol.Name
		}
	}
	return text
}
