package profile

import (
	"cmp"
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"path"
	"slices"
	"sync"

	"tandem/internal/image"
)

// BuildID returns the file's GNU build id or, if it has none, a hash of its code.
func BuildID(f *image.File) string {
	if id := f.BuildID(); id != "" {
		return id
	}
	const size = 20 // as long as the usual build id
	hash := sha256.New()
	for _, segment := range f.Segments() {
		if segment.Executable() {
			hash.Write(f.Bytes(segment.Vaddr, segment.FileSize))
		}
	}
	return hex.EncodeToString(hash.Sum(nil)[:size])
}

// File is an ELF file to match. Only what some entry turns on is read.
type File struct {
	Names   []string // its own, with no folder, and then its soname
	BuildID func() string
	Content Content
}

// Describe returns the File for an open ELF file with that name.
func Describe(name string, f *image.File) File {
	return File{[]string{name, cmp.Or(f.Soname(), name)}, sync.OnceValue(func() string { return BuildID(f) }), f}
}

// Match is all that the profiles say about one file.
type Match struct {
	// Programs holds the entries that apply if the file is run, strongest first.
	Programs       []Program
	Sites          []Site
	Patterns       []Pattern
	ImplicitInputs []Function
	// Races means that the file is known to race, and that no profile has Sites for its build, or OrderAll.
	Races, OrderAll bool
	// Stale has a message for each entry that was left out because it is for another build.
	Stale []string
}

// Embedded returns the entries that apply to any program that has the file as a library: those that
// know it by its content.
func (m Match) Embedded() []Program {
	return slices.DeleteFunc(slices.Clone(m.Programs), func(p Program) bool { return !p.Marks.any() })
}

// Merge returns the entries that Find gave for two files, strongest first.
func Merge(a, b []Program) []Program {
	all := slices.Concat(a, b)
	slices.SortStableFunc(all, func(a, b Program) int { return b.rank - a.rank })
	return slices.CompactFunc(all, func(a, b Program) bool { return a.rank == b.rank })
}

// Find matches a file. A later profile, or entry, outranks an earlier one, and all of them
// outrank the built-in one.
func Find(profiles []*Profile, f File) Match {
	found := finder{file: f, needed: sync.OnceValue(f.Content.Needed),
		texts: sync.OnceValue(func() []string { return textsIn(f.Content, append([]*Profile{builtIn()}, profiles...)) })}
	found.search(builtIn(), found.describes)
	for i := range found.Patterns {
		found.Patterns[i].BuiltIn = true
	}
	for i := range found.ImplicitInputs {
		found.ImplicitInputs[i].BuiltIn = true
	}
	for _, p := range profiles {
		found.search(p, func(s Subject) bool { return s.BuildID != "" || found.describes(s) })
	}
	slices.Reverse(found.Programs)
	found.Races = found.Races && len(found.Sites) == 0 && !found.OrderAll
	if !found.exact {
		for _, s := range found.stale {
			found.Stale = append(found.Stale, fmt.Sprintf("%v: not applied: it is for build %s of %q, and this is build %s; run 'tandem learn' again",
				s.Place, s.BuildID, f.Names[0], f.BuildID()))
		}
	}
	return found.Match
}

type finder struct {
	Match
	file          File
	needed, texts func() []string
	rank          int // counts the entries for programs
	stale         []Subject
	exact         bool // some entry is for this very build, so those for other builds are no mistake
}

func (found *finder) search(p *Profile, candidate func(Subject) bool) {
	for _, program := range p.Programs {
		if found.rank++; candidate(program.Subject) && found.admits(program.Subject) && found.isLinkedAs(program) {
			program.rank = found.rank
			found.Programs = append(found.Programs, program)
		}
	}
	for _, module := range p.Modules {
		if candidate(module.Subject) && found.admits(module.Subject) {
			found.Sites = append(found.Sites, module.Sites...)
			found.Patterns = append(found.Patterns, module.Patterns...)
			found.ImplicitInputs = append(found.ImplicitInputs, module.ImplicitInputs...)
			found.Races, found.OrderAll = found.Races || module.Races, found.OrderAll || module.OrderAll
		}
	}
}

func (found *finder) isLinkedAs(p Program) bool {
	return (p.Needs == nil || anyMatch(p.Needs, found.needed())) && !(p.Movable && found.file.Content.Fixed())
}

// admits checks an entry's build id.
func (found *finder) admits(s Subject) bool {
	switch {
	case s.BuildID == "":
		return true
	case s.BuildID == found.file.BuildID():
		found.exact = true
		return true
	case found.describes(s):
		found.stale = append(found.stale, s)
	}
	return false
}

// describes checks an entry's names and marks.
func (found *finder) describes(s Subject) bool {
	switch f := found.file; {
	case s.Marks.any():
		return (s.Names == nil || anyMatch(s.Names, f.Names)) && s.Marks.in(f.Content, found.texts)
	case s.Names == nil:
		return anyMatch([]string{s.Name}, f.Names)
	default:
		return anyMatch(s.Names, f.Names)
	}
}

func anyMatch(patterns, names []string) bool {
	for _, pattern := range patterns {
		for _, name := range names {
			if matched, _ := path.Match(pattern, name); matched { // The reader has checked the pattern.
				return true
			}
		}
	}
	return false
}
