package binaries

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"tandem/internal/image"
	"tandem/internal/monitor/record"
	"tandem/internal/monitor/task"
	"tandem/internal/profile"
	"tandem/internal/sites"
	"tandem/internal/x86"
)

// Tuning is what the profiles say about one file, checked against it, and what else must be known
// before its code runs.
type Tuning struct {
	profile.Match
	// Inputs are the instructions that get a breakpoint.
	Inputs map[image.Vaddr]x86.Inst
	// Salts are replaced as the file is loaded.
	Salts        []sites.Site
	MakesThreads bool

	extraSites, results, seeds []sites.Site
}

// Tuning returns that of a file that has been tuned.
func (b *File) Tuning() *Tuning { return b.tuning }

// A file up to the size quickStudy holds nobody up for much longer than a call does. One beyond
// heavyStudy may leave memory to give back.
const quickStudy, heavyStudy = 256 << 10, 4 << 20

// Tune gives a file its tuning, once. Other tasks may run meanwhile.
func (c *Cache) Tune(t *task.Task, b *File) error {
	if b.tuning == nil && b.id.Size > quickStudy && !c.alone() {
		// It keeps its result.
		if err := t.Await(c.inBackground(func() { _, _ = b.study() })); err != nil {
			return err
		}
	}
	return c.TuneNow(b)
}

// studyAhead has another core study the libraries of a program that has many, before its loader asks for them.
func (c *Cache) studyAhead(libraries []*File) {
	const many = 8
	fresh := slices.DeleteFunc(slices.Clone(libraries), func(b *File) bool { return b.tuning != nil })
	if len(fresh) < many {
		return
	}
	c.inBackground(func() {
		for _, b := range fresh {
			_, _ = b.study() // It keeps its result.
		}
	})
}

// TuneNow is Tune while no other task runs.
func (c *Cache) TuneNow(b *File) error {
	tuning, err := b.study()
	if err != nil || b.tuning != nil {
		return err
	}
	b.tuning = tuning
	if c.observer != nil {
		c.observer.Loads(b.Path)
	}
	if b.id.Size > heavyStudy {
		tidyLater()
	}
	for _, message := range tuning.Stale {
		c.warn(message)
	}
	return nil
}

// study may run on any goroutine.
func (c *Cache) study(b *File) (*Tuning, error) {
	tuning := new(Tuning)
	return tuning, b.inspect(func(f *image.File) error {
		*tuning = Tuning{Match: profile.Find(c.options.Profiles, b.describe(f)), results: sites.Hashes(f), MakesThreads: makesThreads(f)}
		tuning.addSeeds(c.sites.Seeds(f, b.id))
		if err := tuning.resolve(b, f); err != nil {
			return err
		}
		found, err := c.sites.Inputs(f, b.id)
		if err != nil {
			return record.Unsupported("cannot scan " + b.Name + ": " + err.Error())
		}
		tuning.Inputs = map[image.Vaddr]x86.Inst{}
		for _, site := range slices.Concat(found, tuning.seeds, tuning.results) {
			tuning.Inputs[site.Addr], _ = f.Mode().Decode(f.Bytes(site.Addr, x86.MaxLen)) // The scanner has decoded it.
		}
		return nil
	})
}

func makesThreads(f *image.File) bool {
	return !strings.HasPrefix(f.Soname(), "libc.so") && (f.Mentions("pthread_create") || f.Mentions("GOMP_parallel"))
}

// resolve finds the places that the profiles name.
func (tuning *Tuning) resolve(b *File, f *image.File) error {
	for _, wanted := range tuning.Sites {
		site, err := sites.At(f, wanted.Addr)
		if err != nil {
			return wanted.Place.Errorf("bad address %v in %s: %w; use that of a load or a store, as 'objdump -d' numbers the file", wanted.Addr, b.Name, err)
		}
		tuning.extraSites = append(tuning.extraSites, site)
	}
	tuning.applyPatterns(b, f)
	for _, function := range tuning.ImplicitInputs {
		results, err := resultsOf(f, function)
		if err != nil && !function.BuiltIn {
			return function.Place.Errorf("bad implicit input %q in %s: %w", function, b.Name, err)
		}
		tuning.results = append(tuning.results, results...)
	}
	return nil
}

// applyPatterns adds their sites. Those account for the file's races only if every pattern fits: a build
// in which one does not has moved that code.
func (tuning *Tuning) applyPatterns(b *File, f *image.File) {
	var wanted []sites.Pattern
	for _, pattern := range tuning.Patterns {
		wanted = append(wanted, pattern.Pattern)
	}
	allFit := wanted != nil
	for i, found := range sites.Matching(f, wanted...) {
		tuning.extraSites, allFit = append(tuning.extraSites, found...), allFit && found != nil
		if pattern := tuning.Patterns[i]; found == nil && !pattern.BuiltIn {
			tuning.Stale = append(tuning.Stale, fmt.Sprintf("%v: not applied: the pattern %q fits no access in %s", pattern.Place, pattern.Name, b.Name))
		}
	}
	tuning.Races = tuning.Races && !allFit
}

// resultsOf returns the places where a named function returns. Static functions can share a name.
func resultsOf(f *image.File, function profile.Function) (all []sites.Site, err error) {
	starts := []image.Vaddr{function.Addr}
	if function.Symbol != "" {
		if starts = sites.FunctionsNamed(f, function.Symbol); starts == nil {
			return nil, errors.New("no function has that symbol; use one that 'nm' lists, or an address")
		}
	}
	for _, start := range starts {
		results, err := sites.Results(f, start)
		if err != nil {
			return nil, err
		}
		all = append(all, results...)
	}
	return all, nil
}
