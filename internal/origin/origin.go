// Package origin finds where the bytes of a divergence came from. It repeats the run with the same layouts,
// and follows the first such byte back one write at a time: one run finds the latest write to it, and the next
// what that write was copying.
package origin

import (
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"slices"

	"tandem/internal/mem"
	"tandem/internal/monitor/trail"
	"tandem/internal/report"
	"tandem/internal/rerun"
	"tandem/internal/tracee"
)

// ProbeCommand is the subcommand that makes one run. It takes the flags of the run, a file with a trail.Probe,
// one for the Result, and the program's arguments.
const ProbeCommand = "probe"

// Result is that of one run.
type Result struct {
	Report   *report.Report
	Findings trail.Findings
}

const (
	// mostCopies bounds a trail.
	mostCopies = 12
	// attempts is how often a run may take another course than the first did.
	attempts = 3
)

type search struct {
	runner *rerun.Runner
	flags  []string
	say    func(string)
	base   trail.Probe // what all probes share
	runs   int
}

// Explain returns the report of a run. If that has diverged for bytes in a buffer, the divergence has their trail.
func Explain(runner *rerun.Runner, flags []string, say func(string)) (*report.Report, error) {
	seed, err := tracee.Seed()
	if err != nil {
		return nil, err
	}
	s := &search{runner: runner, flags: flags, say: say, base: trail.Probe{Seed: seed}}
	first, err := s.run(s.base, "looking for the divergence")
	if err == nil && first.Report.Divergence != nil && first.Report.Divergence.Origin != nil {
		s.base.InChannels = true
		first, err = s.run(s.base, "looking for the process that sent the bytes first")
	}
	if err == nil {
		err = rerun.Completed(first.Report)
	}
	if err != nil || first.Findings.Differs == 0 {
		return first.Report, err
	}
	d := first.Report.Divergence
	s.base.Replica = first.Findings.Replica
	d.Trail = &report.Trail{Steps: []report.Step{{Kind: report.Passed, Backtrace: d.Replicas[s.base.Replica].Backtrace}}}
	if err := s.follow(d.Trail, first.Findings.Differs); err == rerun.ErrInterrupted {
		return nil, err
	} else if err != nil {
		d.Trail.End = "they could be followed no further: " + err.Error()
	}
	d.Trail.Suspect = suspect(d.Trail.Steps)
	d.Signature = report.SignCall(d.Program, "trail", d.Trail.Steps[d.Trail.Suspect].Backtrace)
	return first.Report, nil
}

func (s *search) run(probe trail.Probe, purpose string) (Result, error) {
	s.runs++
	s.say(fmt.Sprintf("run %d: %s", s.runs, purpose))
	// The seed gives away the layouts, so it is in no command line.
	path := s.runner.Path("probe.json")
	encoded, err := json.Marshal(probe)
	if err == nil {
		err = os.WriteFile(path, encoded, 0o600)
	}
	if err != nil {
		return Result{}, err
	}
	return rerun.Run[Result](s.runner, slices.Concat([]string{ProbeCommand}, s.flags, []string{"--", path, s.runner.ResultPath()})...)
}

// repeat runs a probe until the program takes the course that it took before.
func (s *search) repeat(probe trail.Probe, purpose string) (trail.Findings, error) {
	for range attempts {
		result, err := s.run(probe, purpose)
		switch found := result.Findings; {
		case err != nil:
			return found, err
		case found.Reached, probe.Until.To == 0 && found.Differs == probe.Target:
			return found, nil
		case rerun.Completed(result.Report) != nil:
			return found, errors.New(result.Report.Message)
		}
	}
	return trail.Findings{}, errors.New("the program takes another course in each run; if it has threads, try --agent serial")
}

// follow adds the writes that have led to a byte of the call's buffer.
func (s *search) follow(t *report.Trail, target mem.Addr) error {
	var until trail.Moment
	for range mostCopies {
		watching := s.base
		watching.Target, watching.Until = target, until
		found, err := s.repeat(watching, "watching who writes the bytes")
		if err != nil {
			return err
		}
		write := found.Latest
		if write == nil {
			return errors.New("no write to their place was seen; the kernel may have put them there")
		}
		if add(t, write); !mayCopy(t.Steps[len(t.Steps)-1].Kind, write) {
			return nil
		}
		seeking := s.base
		seeking.Until, seeking.Sought = write.Moment, &found.Sample
		if found, err = s.repeat(seeking, "finding what that write copies"); err != nil || !isCopy(write, found.Source) {
			return err
		}
		t.Steps[len(t.Steps)-1].Kind, target, until = report.Copied, found.Source.At, write.Moment
	}
	return fmt.Errorf("they were copied more than %d times", mostCopies)
}
