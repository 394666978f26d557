package learn

import (
	"fmt"
	"maps"
	"slices"
)

// culprit is a program whose replicas have diverged.
type culprit struct {
	build
	folders folders
}

// weakenings are in order of the protection that they give up.
var weakenings = []weakening{0, sameLowBits, leaderFiles, sameData, sameData | sameLowBits, sameData | leaderFiles}

// choose returns the first remedy that passes. Sites and implicit inputs cost next to nothing, and the
// serial agent only time, so those come before any that costs protection.
func (l *learner) choose() (remedy, error) {
	parallel := remedy{races: races{}}
	if err := l.watch(parallel.races, Scope{Modules: l.Modules}); err != nil {
		return remedy{}, err
	}
	if passed, err := l.try(parallel, l.Runs); passed || err != nil {
		return parallel, err
	}
	if wider, passed, err := l.tryLibc(parallel); passed || err != nil {
		return wider, err
	}
	if hashed, passed, err := l.tryHashes(parallel); passed || err != nil {
		return hashed, err
	}
	for _, weakening := range weakenings {
		for _, r := range []remedy{{races: parallel.races, weakening: weakening}, {serial: true, weakening: weakening}} {
			if !l.couldHelp(r) {
				continue
			}
			if passed, err := l.try(r, l.Runs); passed || err != nil {
				return r, err
			}
		}
	}
	return remedy{}, fmt.Errorf("no profile keeps the replicas together, so none was written; the last run ended so:\n%s", l.last.Divergence.Text())
}

// tryLibc adds the C library's races to a remedy.
func (l *learner) tryLibc(r remedy) (_ remedy, passed bool, err error) {
	if !l.threaded {
		return r, false, nil
	}
	known := r.races.count()
	r.races = maps.Clone(r.races)
	if err = l.watch(r.races, Scope{Modules: l.Modules, Libc: true}); err == nil && r.races.count() > known {
		passed, err = l.try(r, l.Runs)
	}
	return r, passed, err
}

// couldHelp spares the runs, and their effects, for a remedy that has nothing to work on.
func (l *learner) couldHelp(r remedy) bool {
	if r.weakening&leaderFiles != 0 && !slices.ContainsFunc(l.diverged, func(c culprit) bool { return len(c.folders) > 0 }) {
		return false
	}
	if r.serial {
		return l.threaded || l.forks // Processes can race in shared memory.
	}
	return r.weakening != 0
}

// try reports whether the workload passes some runs in a row with a remedy.
func (l *learner) try(r remedy, runs int) (bool, error) {
	l.Say(fmt.Sprintf("trying %v", r))
	for passed := 0; passed < runs; {
		var err error
		if l.last, err = l.protect(r.profile(l.diverged)); err != nil {
			return false, err
		}
		if l.last.Divergence == nil {
			passed++
			l.Say(fmt.Sprintf("  run %d of %d passed", passed, runs))
			continue
		}
		l.Say(fmt.Sprintf("  run %d of %d diverged: %s", passed+1, runs, l.last.Divergence.Summary))
		// Settings reach only the programs and folders that are known to diverge, and this may be another.
		newProgram, newFolder := l.blame(l.last.Divergence.Program, l.last.Divergence.File)
		if !(newProgram && r.hasSettings() || newFolder && r.weakening&leaderFiles != 0) {
			return false, nil
		}
		passed = 0
	}
	return true, nil
}

// blame notes that a program has diverged, perhaps in what it wrote to a file, and reports what is news.
func (l *learner) blame(name, file string) (newProgram, newFolder bool) {
	program := build{name, l.programs[name]}
	i := slices.IndexFunc(l.diverged, func(c culprit) bool { return c.build == program })
	if newProgram = i < 0; newProgram {
		i, l.diverged = len(l.diverged), append(l.diverged, culprit{build: program})
	}
	l.diverged[i].folders, newFolder = l.diverged[i].folders.with(file)
	return newProgram, newFolder
}
