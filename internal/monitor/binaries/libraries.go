package binaries

import (
	"bytes"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"tandem/internal/profile"
	"tandem/internal/tracee"
	"tandem/internal/x86"
)

// A program's layout is fixed before its loader runs, so this file foresees which libraries that will load.
// It is a guess: Settings.Admit sees those that really come.

// linkage is the little that must be read of a file to foresee its part in a program.
type linkage struct {
	needed    []string
	runPath   string
	inherited bool // the run path holds for the libraries below too
	embedded  []profile.Program
}

func (c *Cache) linkageOf(b *File) *linkage {
	if b.linkage == nil {
		b.linkage = &linkage{needed: b.Image.Needed()}
		b.linkage.runPath, b.linkage.inherited = b.Image.RunPath()
		if b.tuning != nil {
			b.linkage.embedded = b.tuning.Embedded()
		} else {
			b.linkage.embedded = profile.Find(c.options.Profiles, b.describe(b.Image)).Embedded()
			b.Image.Release()
		}
	}
	return b.linkage
}

// maxProbes bounds the paths tried for one program, whose files may name thousands of libraries and folders.
const maxProbes = 1 << 13

// librarySearch follows the rules of ld.so(8) for one program.
type librarySearch struct {
	cache       *Cache
	leader      tracee.TID
	mode        x86.Mode
	libraryPath []string
	asked       map[string]bool
	probes      int
	found       []linked
}

// linked is a file that the search has reached.
type linked struct {
	*File
	inherited []string // the folders that the files above it pass down
}

// librariesOf returns those that the leader's program is linked with, directly or not, and those that it preloads.
func (c *Cache) librariesOf(exe *File, leader tracee.TID) []*File {
	if !exe.Image.HasInterp() {
		return nil
	}
	return c.linkedWith(exe, leader)
}

// linkedWith is librariesOf for a file that need not be a program.
func (c *Cache) linkedWith(exe *File, leader tracee.TID) (libraries []*File) {
	environment, _ := os.ReadFile(leader.Path("environ")) // Without it, the guess is only worse.
	s := &librarySearch{cache: c, leader: leader, mode: exe.Image.Mode(), asked: map[string]bool{}, found: []linked{{File: exe}}}
	s.libraryPath = s.folders(variable(environment, "LD_LIBRARY_PATH"), exe)
	s.follow(s.found[0], strings.FieldsFunc(variable(environment, "LD_PRELOAD"), func(r rune) bool { return r == ':' || r == ' ' }))
	for i := 0; i < len(s.found); i++ {
		s.follow(s.found[i], c.linkageOf(s.found[i].File).needed)
	}
	for _, library := range s.found[1:] {
		libraries = append(libraries, library.File)
	}
	return libraries
}

func variable(environment []byte, name string) (value string) {
	for entry := range bytes.SplitSeq(environment, []byte{0}) {
		if rest, ok := bytes.CutPrefix(entry, []byte(name+"=")); ok {
			value = string(rest)
		}
	}
	return value
}

// follow finds the libraries that one file asks for.
func (s *librarySearch) follow(from linked, names []string) {
	link := s.cache.linkageOf(from.File)
	own, passed := s.folders(link.runPath, from.File), from.inherited
	folders := slices.Concat(s.libraryPath, own)
	if link.inherited {
		passed = slices.Concat(own, passed[:min(len(passed), maxFolders)])
		folders = slices.Concat(passed, s.libraryPath)
	}
	for _, name := range names {
		if len(s.found) >= maxFiles || s.probes >= maxProbes {
			return
		}
		if s.asked[name] {
			continue
		}
		s.asked[name] = true
		if b := s.find(name, from.File, folders); b != nil {
			s.found = append(s.found, linked{b, passed})
		}
	}
}

var systemFolders = [...][]string{
	x86.Bits64: {"/lib/x86_64-linux-gnu", "/usr/lib/x86_64-linux-gnu", "/lib64", "/usr/lib64", "/lib", "/usr/local/lib", "/usr/lib"},
	x86.Bits32: {"/lib/i386-linux-gnu", "/usr/lib/i386-linux-gnu", "/lib32", "/usr/lib32", "/lib", "/usr/local/lib", "/usr/lib"},
}

func (s *librarySearch) find(name string, from *File, folders []string) *File {
	if strings.Contains(name, "/") {
		return s.probe(s.reach(name, from))
	}
	for _, folder := range folders {
		if b := s.probe(folder + "/" + name); b != nil {
			return b
		}
	}
	if path := s.cache.loaderCache().lookUp(name, s.mode); path != "" {
		if b := s.probe(s.reach(path, from)); b != nil {
			return b
		}
	}
	for _, folder := range systemFolders[s.mode] {
		if b := s.probe(s.reach(folder+"/"+name, from)); b != nil {
			return b
		}
	}
	return nil
}

func (s *librarySearch) probe(path string) *File {
	s.probes++
	// The loader too passes over what it cannot use.
	if b, _ := s.cache.Open(path); b != nil && b.Image.Mode() == s.mode {
		return b
	}
	return nil
}

const maxFolders = 256

// folders splits a search path that a file gives.
func (s *librarySearch) folders(list string, from *File) (all []string) {
	for folder := range strings.SplitSeq(list, ":") {
		if list != "" && len(all) < maxFolders {
			all = append(all, s.reach(folder, from))
		}
	}
	return all
}

// reach returns the monitor's way to what a path means in the leader.
func (s *librarySearch) reach(path string, from *File) string {
	for _, origin := range [...]string{"$ORIGIN", "${ORIGIN}"} {
		if rest, ok := strings.CutPrefix(path, origin); ok {
			return filepath.Dir(from.Path) + rest
		}
	}
	if filepath.IsAbs(path) {
		return s.leader.Path("root") + path
	}
	return s.leader.Path("cwd") + "/" + path
}
