package main

import (
	"bufio"
	"errors"
	"fmt"
	"os"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"tandem/internal/agent"
	"tandem/internal/calls"
	"tandem/internal/layout"
	"tandem/internal/metrics"
	"tandem/internal/monitor"
	"tandem/internal/monitor/dump"
	"tandem/internal/profile"
	"tandem/internal/report"
	"tandem/internal/tracee"
)

type runOptions struct {
	config                        monitor.Config
	report, trace, metrics, cores string
	profiles                      []string
	quiet                         bool
}

func newRun() *cobra.Command {
	o := new(runOptions)
	command := &cobra.Command{
		Use:   "run [flags] [--] PROGRAM [ARG...]",
		Short: "Run replicas of PROGRAM in lock-step",
		Long: `Run replicas of PROGRAM in lock-step. Flags end at the first word that is not one.

The exit status is the program's own; 86 if the replicas diverged; 125 if tandem failed or met
something that it cannot replicate; 126 or 127 if PROGRAM cannot be executed or was not found.`,
		Example: `  tandem run -- xz -T4 -c FILE > FILE.xz
  tandem run -n 3 --report report.json -- ./convert untrusted.png
  tandem run --on-divergence process --metrics nginx.prom -- nginx -g 'daemon off;'`,
		Args: needsProgram,
		RunE: func(_ *cobra.Command, args []string) error { return o.run(args) },
	}
	flags := o.addReplicationFlags(command)
	flags.StringVar(&o.report, "report", "", "write a JSON report to this `file` when the run ends")
	flags.StringVar(&o.trace, "trace", "", "log each rendezvous to this `file`")
	flags.StringVar(&o.cores, "core", "", "at a divergence or a crash, write a core of each replica to this `folder`")
	flags.BoolVar(&o.config.NoWeakening, "no-weakening", false, "refuse whatever would weaken the protection")
	addChoice(command, &o.config.OnDivergence, "on-divergence", monitor.Reaches, "whether a divergence ends everything, or only its own process")
	flags.StringVar(&o.metrics, "metrics", "", "keep counters in this `file`, in Prometheus text format")
	flags.BoolVarP(&o.quiet, "quiet", "q", false, "print no notices")
	return command
}

// addReplicationFlags defines those that say how the program is run.
func (o *runOptions) addReplicationFlags(command *cobra.Command) *pflag.FlagSet {
	flags := command.Flags()
	flags.SetInterspersed(false)
	flags.SortFlags = false
	o.config.Replicas = minReplicas
	flags.VarP((*replicaCount)(&o.config.Replicas), "replicas", "n", fmt.Sprintf("how many replicas to run, from %d to %d", minReplicas, layout.MaxReplicas))
	addChoice(command, &o.config.Agent, "agent", agent.Kinds, "how thread order is replicated")
	addChoice(command, &o.config.Policy, "policy", calls.Policies, "who checks a call")
	addChoice(command, &o.config.Diversity, "diversity", layout.Levels, "how layouts differ")
	flags.StringArrayVar(&o.config.Variants, "variant", nil, "run this other build of PROGRAM, a `file`, as the next follower; may be repeated")
	flags.StringArrayVar(&o.profiles, "profile", nil, "take settings and extra sites from this TOML `file`; may be repeated")
	return flags
}

func needsProgram(_ *cobra.Command, args []string) error {
	if len(args) == 0 {
		return errors.New("no program to run")
	}
	return nil
}

// prepare readies the configuration, and this process, for a run.
func (o *runOptions) prepare(args []string) error {
	o.config.Args, o.config.Env, o.config.Complain = args, os.Environ(), say
	o.config.Warn = func(notice string) {
		if !o.quiet {
			say(notice)
		}
	}
	if !o.quiet {
		o.config.Progress = newProgress()
	}
	o.config.Notice = func(shortfall string) { o.config.Warn("weakened: " + shortfall) }
	o.config.Contained = func(d *report.Divergence) { alarm(d, "This process was killed in all replicas; the others go on.") }
	if err := tracee.CheckDescriptors(); err != nil {
		return err
	}
	tracee.ReserveLowNumbers()
	return nil
}

func (o *runOptions) run(args []string) error {
	if err := o.prepare(args); err != nil {
		return failed(err)
	}
	// Every output is opened first, so that a bad path stops the run before it has any effect.
	reportFile, err := createOutput("report", o.report)
	if err != nil {
		return failed(err)
	}
	result := o.runMeasured()
	switch {
	case result.Outcome == report.Diverged:
		alarm(result.Divergence, "All replicas were killed.")
	case result.Message != "":
		say(result.Message)
	}
	if err := writeReport(reportFile, result); err != nil {
		return failed(err)
	}
	if result.Outcome == report.Signaled {
		// PID 1 outlives this, and exits with the status that a shell would show.
		tracee.Raise(result.Signal)
	}
	return exitStatus(result.ExitCode)
}

// writeReport does nothing without a file.
func writeReport(file *os.File, result *report.Report) error {
	if file == nil {
		return nil
	}
	if err := errors.Join(result.WriteJSON(file), file.Close()); err != nil {
		return fmt.Errorf("cannot write the report: %w", err)
	}
	return nil
}

// alarm explains a divergence, and what became of the program.
func alarm(d *report.Divergence, fate string) {
	headline, rest, _ := strings.Cut(d.Text()+"\n  The disputed step had no effect outside. "+fate, "\n")
	say(red.on(os.Stderr, headline) + "\n" + rest)
}

func (o *runOptions) runMeasured() *report.Report {
	if o.metrics == "" {
		return o.runTraced()
	}
	warn := func(err error) { say(err.Error()) }
	file, err := metrics.Create(o.metrics, new(o.config.Blank()), warn)
	if err != nil {
		return o.neverStarted(err)
	}
	o.config.SoFar = file.Update
	result := o.runTraced()
	if err := file.Close(result); err != nil {
		warn(err)
	}
	return result
}

func (o *runOptions) runTraced() *report.Report {
	for _, name := range o.profiles {
		loaded, err := profile.Load(name)
		if err != nil {
			return o.neverStarted(err)
		}
		o.config.Profiles = append(o.config.Profiles, loaded)
	}
	file, err := createOutput("trace", o.trace)
	if err != nil {
		return o.neverStarted(err)
	}
	if file == nil {
		return o.runMonitor()
	}
	trace := bufio.NewWriter(file)
	o.config.Trace = trace
	result := o.runMonitor()
	if err := errors.Join(trace.Flush(), file.Close()); err != nil && result.Outcome != report.Diverged {
		result.Fail(fmt.Errorf("cannot write the trace: %w", err))
	}
	return result
}

func (o *runOptions) runMonitor() *report.Report {
	if o.cores != "" {
		var err error
		if o.config.Cores, err = dump.OpenFolder(o.cores); err != nil {
			return o.neverStarted(err)
		}
	}
	result := monitor.Run(o.config)
	if result.Outcome == report.Failed && result.ExitCode == report.StatusFailed {
		result.Message += "\n  If the cause may be this kernel or a sandbox, 'tandem doctor' names the fix."
	}
	return result
}

func (o *runOptions) neverStarted(err error) *report.Report {
	result := o.config.Blank()
	result.Fail(err)
	return &result
}

// createOutput opens a file that will hold the program's data, and so is private. It returns
// nil for an empty path.
func createOutput(what, path string) (*os.File, error) {
	if path == "" {
		return nil, nil
	}
	file, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_TRUNC, 0o600)
	if err == nil {
		err = makePrivate(file)
	}
	if err != nil {
		return nil, fmt.Errorf("cannot write the %s: %w", what, err)
	}
	return file, nil
}

// makePrivate narrows the permissions of a file that was there before. A terminal or pipe keeps its own.
func makePrivate(file *os.File) error {
	info, err := file.Stat()
	if err != nil || !info.Mode().IsRegular() || info.Mode().Perm()&0o077 == 0 {
		return err
	}
	return file.Chmod(0o600)
}
