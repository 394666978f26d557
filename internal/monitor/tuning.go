package monitor

import (
	"cmp"
	"errors"
	"path/filepath"
	"strings"
	"sync/atomic"

	"tandem/internal/agent"
	"tandem/internal/image"
	"tandem/internal/layout"
	"tandem/internal/profile"
	"tandem/internal/report"
	"tandem/internal/sites"
	"tandem/internal/x86"
)

// Tuning adapts a run to particular programs.
type Tuning struct {
	Profiles []*profile.Profile // a later one outranks an earlier one
	Warn     func(string)       // announces each entry that is for another build; may be nil
}

// fileTuning is what the profiles say about one file, checked against it, and what else must be
// known before its code runs.
type fileTuning struct {
	profile.Match
	extraSites, results, seeds []sites.Site
	inputs                     map[image.Vaddr]x86.Inst
	makesThreads               bool
}

// A file up to the size quickStudy holds nobody up for much longer than a call does. One beyond
// heavyStudy may leave memory to give back.
const quickStudy, heavyStudy = 256 << 10, 4 << 20

// tune is the monitor's tune, for a set that can wait while others run.
func (s *set) tune(b *binaryFile) error {
	if b.tuning == nil && b.id.Size > quickStudy && len(s.m.threads) > len(s.threads) {
		var done atomic.Bool
		s.m.beside(&done, func() { _, _ = b.study() }) // It keeps its result.
		if err := s.await(&done); err != nil {
			return err
		}
	}
	return s.m.tune(b)
}

// tune gives a file its tuning, once.
func (m *monitor) tune(b *binaryFile) error {
	tuning, err := b.study()
	if err != nil || b.tuning != nil {
		return err
	}
	b.tuning = tuning
	if b.id.Size > heavyStudy {
		tidyLater()
	}
	for _, message := range tuning.Stale {
		if m.Warn != nil {
			m.Warn(message)
		}
	}
	return nil
}

// study may run on any goroutine.
func (m *monitor) study(b *binaryFile) (*fileTuning, error) {
	name, tuning := strings.TrimSuffix(filepath.Base(b.path), " (deleted)"), new(fileTuning)
	return tuning, b.inspect(func(f *image.File) error {
		*tuning = fileTuning{Match: profile.Find(m.Profiles, profile.Describe(name, f)), seeds: sites.Seeds(f), results: sites.Hashes(f), makesThreads: makesThreads(f)}
		if err := tuning.resolve(b, f); err != nil {
			return err
		}
		found, err := m.siteCache.Inputs(f, b.id)
		if err != nil {
			return unsupported("cannot scan " + b.name + ": " + err.Error())
		}
		tuning.listInputs(f, found)
		return nil
	})
}

// resolve finds the places that the profiles name.
func (tuning *fileTuning) resolve(b *binaryFile, f *image.File) error {
	for _, wanted := range tuning.Sites {
		site, err := sites.At(f, wanted.Addr)
		if err != nil {
			return wanted.Place.Errorf("bad address %v in %s: %w; use that of a load or a store, as 'objdump -d' numbers the file", wanted.Addr, b.name, err)
		}
		tuning.extraSites = append(tuning.extraSites, site)
	}
	for _, function := range tuning.ImplicitInputs {
		results, err := resultsOf(f, function)
		if err != nil {
			return function.Place.Errorf("bad implicit input %q in %s: %w", function, b.name, err)
		}
		tuning.results = append(tuning.results, results...)
	}
	return nil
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

// settingsFor chooses how to run a program. What the user named outranks every profile.
func (m *monitor) settingsFor(exe *binaryFile) (settings, error) {
	if err := m.tune(exe); err != nil {
		return settings{}, err
	}
	if m.Observer != nil {
		m.Observer.Executes(exe.name, exe.file)
	}
	chosen, programs := m.defaults(), exe.tuning.Programs
	if m.Agent == agent.Auto {
		named, _ := strongest(programs, func(p profile.Program) agent.Kind { return p.Agent })
		if chosen.agentOpen = named == "" || named == agent.Auto; !chosen.agentOpen {
			chosen.agent = named
		}
	}
	level, from := strongest(programs, func(p profile.Program) layout.Level { return p.Diversity })
	if loss := levelLosses[level]; m.Diversity == layout.Auto && loss != "" {
		chosen.diversity = level
		if err := m.weaken(exe.name + " runs with diversity " + string(level) + because(from) + loss); err != nil {
			return chosen, err
		}
	}
	shift, from := strongest(programs, func(p profile.Program) profile.Switch { return p.PageShift })
	if shift == profile.Off && chosen.diversity != layout.None {
		chosen.shift = false
		return chosen, m.weaken(exe.name + " runs with no page shift" + because(from) + "a partial overwrite of a code pointer may not be detected")
	}
	return chosen, nil
}

var levelLosses = map[layout.Level]string{
	layout.Code: "corruption or disclosure of heap and stack addresses is not detected",
	layout.None: "no exploit is detected",
}

// strongest returns a setting, and the first entry that gives it.
func strongest[T comparable](programs []profile.Program, setting func(profile.Program) T) (T, profile.Program) {
	var unset T
	for _, p := range programs {
		if setting(p) != unset {
			return setting(p), p
		}
	}
	return unset, profile.Program{}
}

func because(p profile.Program) string {
	return ", as " + report.Escape(cmp.Or(p.Reason, p.Place.String()+" asks")) + ": "
}

// applyProfiles applies the profiles to a module that has just been mapped.
func (s *set) applyProfiles(mod *module) error {
	if err := s.m.tune(mod.binaryFile); err != nil {
		return err
	}
	// Once there are threads, it is too late for another agent.
	if sp := s.space; mod.tuning.Races && sp.agentOpen && sp.members == 1 && sp.private == nil {
		sp.agent = agent.Serial
		if sp.reported {
			s.m.report.Agent = string(sp.agent)
		}
	}
	return nil
}
