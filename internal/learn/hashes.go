package learn

import (
	"cmp"
	"fmt"
	"path/filepath"
	"slices"
	"strings"

	"tandem/internal/image"
	"tandem/internal/profile"
	"tandem/internal/sites"
)

// A table that is keyed by a hash of whole pointers has another order in each replica. If the hash is a
// function of its own, making that an implicit input mends it with no weakening. Which function it is
// shows only by trying.

// hash is a function that may be one.
type hash struct {
	file     build
	function profile.Function
}

const (
	// mostHashes bounds those that are tried, and so the runs that it takes to sift them.
	mostHashes = 256
	// siftRuns is how many runs show that some are not needed. Orders seldom agree by chance.
	siftRuns = 3
)

func (h hash) isNamedSo() bool { return strings.Contains(strings.ToLower(h.function.Symbol), "hash") }

// findHashes lists those of some files, the likeliest first.
func findHashes(paths []string, scope Scope) (found []hash) {
	for _, path := range paths {
		f, handle, err := image.OpenPath(path)
		if err != nil {
			continue // The run has deleted it.
		}
		if name := cmp.Or(f.Soname(), filepath.Base(path)); scope.suspects(name) {
			found = append(found, hashesIn(build{name, profile.BuildID(f)}, f)...)
		}
		handle.Close()
	}
	others := slices.DeleteFunc(slices.Clone(found), hash.isNamedSo)
	found = append(slices.DeleteFunc(found, func(h hash) bool { return !h.isNamedSo() }), others...)
	return found[:min(len(found), mostHashes)]
}

func hashesIn(file build, f *image.File) (found []hash) {
	names, uses := map[image.Vaddr]string{}, map[string]int{}
	for _, symbol := range f.Symbols() {
		if symbol.IsFunction {
			names[symbol.Addr] = symbol.Name
			uses[symbol.Name]++
		}
	}
	for _, fn := range f.Functions() {
		if !looksLikeHash(f, fn) {
			continue
		}
		if _, err := sites.Results(f, fn.Start); err != nil {
			continue
		}
		function := profile.Function{Addr: fn.Start}
		if name := names[fn.Start]; uses[name] == 1 {
			function = profile.Function{Symbol: name}
		}
		found = append(found, hash{file, function})
	}
	return found
}

// tryHashes adds to a remedy the fewest implicit inputs with which it passes, if any will do.
func (l *learner) tryHashes(r remedy) (_ remedy, passed bool, err error) {
	all := findHashes(l.files, Scope{Modules: l.Modules})
	named := slices.DeleteFunc(slices.Clone(all), func(h hash) bool { return !h.isNamedSo() })
	// One that is called unequally often spoils the rest, so the smaller list gets a try of its own.
	for _, r.hashes = range slices.CompactFunc([][]hash{named, all}, slices.Equal) {
		if len(r.hashes) == 0 {
			continue
		}
		if passed, err = l.try(r, siftRuns); err == nil && passed {
			r.hashes, err = l.sift(r)
		}
		if err == nil && passed {
			passed, err = l.try(r, l.Runs)
		}
		if passed || err != nil {
			break
		}
	}
	return r, passed, err
}

// sift drops from a remedy that has passed those that it does not need, by halves.
func (l *learner) sift(r remedy) ([]hash, error) {
	kept := r.hashes
	if len(kept) > 1 {
		l.Say(fmt.Sprintf("finding which of the %d are needed", len(kept)))
	}
	for size := len(kept); size > 1; {
		size = (size + 1) / 2
		for from := 0; from < len(kept) && len(kept) > size; {
			r.hashes = slices.Concat(kept[:from], kept[min(from+size, len(kept)):])
			switch passed, err := l.try(r, siftRuns); {
			case err != nil:
				return nil, err
			case passed:
				kept = r.hashes
			default:
				from += size
			}
		}
	}
	return kept, nil
}
