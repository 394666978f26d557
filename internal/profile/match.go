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

// File is an ELF file to match. Its functions are called only if an entry turns on them.
type File struct {
	Names   []string // its own, with no folder, and then its soname
	BuildID func() string
	Needed  func() []string
	IsGo    bool
}

// Describe returns the File for an open ELF file with that name.
func Describe(name string, f *image.File) File {
	return File{
		Names:   []string{name, cmp.Or(f.Soname(), name)},
		BuildID: sync.OnceValue(func() string { return BuildID(f) }),
		Needed:  sync.OnceValue(f.Needed),
		IsGo:    f.IsGo(),
	}
}

// Match is all that the profiles say about one file.
type Match struct {
	// Programs holds the entries that apply if the file is run, strongest first.
	Programs       []Program
	Sites          []Site
	ImplicitInputs []Function
	// Races means that the file is known to race, and that no profile has sites for its build.
	Races bool
	// Stale has a message for each entry that was left out because it is for another build.
	Stale []string
}

// Find matches a file. A later profile, or entry, outranks an earlier one, and all of them
// outrank the built-in one.
func Find(profiles []*Profile, f File) Match {
	var found finder
	if f.IsGo {
		found.Programs = []Program{goRuntime}
	}
	found.search(builtIn(), f, func(s Subject) bool { return s.names(f) })
	found.stale, found.exact = nil, false // Users have no say in which builds tandem knows.
	for _, p := range profiles {
		found.search(p, f, func(s Subject) bool { return s.BuildID != "" || s.names(f) })
	}
	slices.Reverse(found.Programs)
	found.Races = found.Races && len(found.Sites) == 0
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
	stale []Subject
	exact bool // some entry is for this very build, so those for other builds are no mistake
}

func (found *finder) search(p *Profile, f File, candidate func(Subject) bool) {
	for _, program := range p.Programs {
		if candidate(program.Subject) && found.admits(program.Subject, f) && (program.Needs == nil || anyMatch(program.Needs, f.Needed())) {
			found.Programs = append(found.Programs, program)
		}
	}
	for _, module := range p.Modules {
		if candidate(module.Subject) && found.admits(module.Subject, f) {
			found.Sites = append(found.Sites, module.Sites...)
			found.ImplicitInputs = append(found.ImplicitInputs, module.ImplicitInputs...)
			found.Races = found.Races || module.Races
		}
	}
}

// admits checks an entry's build id.
func (found *finder) admits(s Subject, f File) bool {
	switch {
	case s.BuildID == "":
		return true
	case s.BuildID == f.BuildID():
		found.exact = true
		return true
	case s.names(f):
		found.stale = append(found.stale, s)
	}
	return false
}

func (s Subject) names(f File) bool {
	if s.Names == nil {
		return anyMatch([]string{s.Name}, f.Names)
	}
	return anyMatch(s.Names, f.Names)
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
