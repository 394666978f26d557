// Package learn finds what makes the replicas of a trusted workload diverge, and writes a
// profile that keeps them together.
//
// It first runs the workload alone, with every access patched, and finds the sites that race.
// Then it tries those under real lock-step. If replicas still diverge, it tries costlier remedies.
package learn

import (
	"context"
	"fmt"
	"maps"
	"os"
	"path"
	"path/filepath"
	"slices"
	"strings"

	"golang.org/x/sys/unix"

	"tandem/internal/profile"
	"tandem/internal/report"
	"tandem/internal/rerun"
)

// Config describes what to learn.
type Config struct {
	Args     []string // Args[0] is the program
	Output   string   // the profile's path
	Replicas int
	Runs     int      // how many in a row a profile must pass
	Modules  []string // see Scope
	Say      func(string)
}

// Observed runs go on until one finds nothing new, but no further than this.
const maxObserved = 6

type learner struct {
	Config
	runner   *rerun.Runner
	programs map[string]string // build ids, by name
	files    []string          // the paths of all whose code they mapped
	threaded bool
	forks    bool
	diverged []culprit
	last     *report.Report
}

// Learn writes a profile under which the workload has passed, or else leaves the file alone.
func Learn(ctx context.Context, config Config) error {
	if err := config.check(); err != nil {
		return err
	}
	runner, err := rerun.New(ctx, config.Args)
	if err != nil {
		return err
	}
	defer runner.Close()
	config.Say(fmt.Sprintf("learn runs %s several times, with real effects, and at first with no protection; its output is discarded",
		report.Escape(config.Args[0])))
	if runner.AboutInput != "" {
		config.Say(runner.AboutInput)
	}
	l := &learner{Config: config, runner: runner, programs: map[string]string{}}
	chosen, err := l.choose()
	if err == rerun.ErrInterrupted {
		return fmt.Errorf("%w; no profile was written", err)
	} else if err != nil {
		return err
	}
	return l.write(chosen)
}

// check finds the mistakes that would otherwise show only after the workload has had its effects.
func (c Config) check() error {
	if c.Runs < 1 {
		return fmt.Errorf("a profile must pass at least 1 run, not %d", c.Runs)
	}
	for _, pattern := range c.Modules {
		if _, err := path.Match(pattern, ""); err != nil {
			return fmt.Errorf("bad pattern %q for a module: %w", pattern, err)
		}
	}
	file, err := os.OpenFile(c.Output, os.O_WRONLY|unix.O_NONBLOCK, 0)
	if os.IsNotExist(err) {
		err = unix.Access(filepath.Dir(c.Output), unix.W_OK)
	} else if err == nil {
		err = file.Close()
	}
	if err != nil {
		return fmt.Errorf("cannot write the profile %s: %w", c.Output, err)
	}
	return nil
}

// watch adds the races of some observed runs.
func (l *learner) watch(found races, scope Scope) error {
	where := ""
	if scope.Libc {
		where = ", also in the C library"
	}
	for run := 1; run <= maxObserved; run++ {
		l.Say(fmt.Sprintf("looking for races%s: run %d", where, run))
		findings, err := l.observe(scope)
		if err != nil {
			return err
		}
		if len(l.programs) == 0 {
			l.remark(findings)
		}
		maps.Copy(l.programs, findings.Programs)
		for _, path := range findings.Files {
			if !slices.Contains(l.files, path) {
				l.files = append(l.files, path)
			}
		}
		stats, fresh := findings.Report.Stats, found.add(findings.Modules)
		l.threaded, l.forks = l.threaded || stats.Threads > stats.Processes, l.forks || stats.Processes > 1
		l.Say(fmt.Sprintf("  %s, %d accesses watched, %s", counted(int(stats.Threads), "thread"), stats.SyncOps, counted(fresh, "new site")))
		if fresh == 0 && (run > 1 || !l.threaded) {
			break
		}
	}
	return nil
}

// remark points out what may make the first run a poor teacher.
func (l *learner) remark(findings Findings) {
	if status := findings.Report.ExitCode; status != 0 {
		l.Say(fmt.Sprintf("  the program ended with status %d%v; only the code that runs can be learned", status, l.runner.Complaint()))
	}
	if skipped := findings.Skipped; len(skipped) > 0 {
		l.Say(fmt.Sprintf("  there is too much code to watch %s (%s, ...); choose files with --module",
			counted(len(skipped), "more file"), report.Escape(strings.Join(skipped[:min(3, len(skipped))], ", "))))
	}
}

func (l *learner) write(chosen remedy) error {
	outcome := fmt.Sprintf("%v; it passed %d of %d runs with agent %s and diversity %s", chosen, l.Runs, l.Runs, l.last.Agent, l.last.Diversity)
	if err := save(l.Output, l.annotated(chosen.profile(l.diverged), outcome)); err != nil {
		return fmt.Errorf("cannot write the profile: %w", err)
	}
	l.Say("chose " + outcome)
	for _, shortfall := range l.last.Weakened {
		l.Say("weakened: " + shortfall)
	}
	l.Say(fmt.Sprintf("wrote %s; use it with 'tandem run --profile %[1]s'", l.Output))
	return nil
}

// annotated leaves the arguments out, since they may hold secrets and profiles get shared.
func (l *learner) annotated(p *profile.Profile, outcome string) *profile.Profile {
	p.Comment = fmt.Sprintf("'tandem learn' wrote this for %s.\nIt chose %s.\nEach entry is for one build of a file. Learn again after an upgrade.",
		filepath.Base(l.Args[0]), outcome)
	return p
}
