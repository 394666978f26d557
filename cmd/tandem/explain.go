package main

import (
	"context"
	"encoding/json"
	"fmt"
	"os"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"tandem/internal/monitor/trail"
	"tandem/internal/origin"
	"tandem/internal/report"
	"tandem/internal/rerun"
)

func newExplain() *cobra.Command {
	o := new(runOptions)
	command := &cobra.Command{
		Use:   "explain [flags] [--] PROGRAM [ARG...]",
		Short: "Find the code that a divergence's bytes came from",
		Long: `Run PROGRAM several times, with real effects, to follow the bytes that differ between its replicas
back through each copy, and print the backtrace of the program's own code that put them in the buffer.
Each run gets the same standard input, and its output is discarded. The divergence must recur.

The exit status is 0 if the program diverged or crashed, and 125 if it did neither.`,
		Example: "  tandem explain -- ./convert crash.png\n  tandem explain --report bug.json -- ./parse < input",
		Args:    needsProgram,
		RunE: func(command *cobra.Command, args []string) error {
			ctx, stop := untilInterrupted(command)
			defer stop()
			return afterReruns(explain(ctx, args, givenFlags(command.Flags()), o.report))
		},
	}
	o.addReplicationFlags(command).StringVar(&o.report, "report", "", "write a JSON report, with the trail of the bytes, to this `file`")
	return command
}

// givenFlags spells out those that each run needs.
func givenFlags(flags *pflag.FlagSet) (args []string) {
	flags.Visit(func(flag *pflag.Flag) {
		values := []string{flag.Value.String()}
		if list, ok := flag.Value.(pflag.SliceValue); ok {
			values = list.GetSlice()
		}
		for _, value := range values {
			if flag.Name != "report" {
				args = append(args, "--"+flag.Name+"="+value)
			}
		}
	})
	return args
}

func explain(ctx context.Context, program, flags []string, reportPath string) error {
	reportFile, err := createOutput("report", reportPath)
	if err != nil {
		return err
	}
	runner, err := rerun.New(ctx, program)
	if err != nil {
		return err
	}
	defer runner.Close()
	name := report.Escape(program[0])
	say("explain runs " + name + " several times, with real effects; its output is discarded")
	if runner.AboutInput != "" {
		say(runner.AboutInput)
	}
	result, err := origin.Explain(runner, flags, say)
	if err == nil {
		err = writeReport(reportFile, result)
	}
	if err != nil {
		return err
	}
	account := accountOf(result)
	if account == "" {
		return fmt.Errorf("there is nothing to explain: %s did not diverge, and ended with status %d%s", name, result.ExitCode, runner.Complaint())
	}
	_, err = fmt.Println(account)
	return err
}

// accountOf returns "" for a run in which nothing went wrong.
func accountOf(result *report.Report) string {
	switch d := result.Divergence; {
	case d != nil && d.Trail != nil:
		return strings.Join(append([]string{d.Error()}, d.Details...), "\n  ") + "\n" + d.Trail.Text() + "\n  signature: " + string(d.Signature)
	case d != nil:
		return d.Text() + "\nno buffer differs, so there are no bytes to follow; 'tandem run --core' keeps each replica for gdb"
	case result.Crash != nil:
		return result.Crash.Text()
	}
	return ""
}

// newProbe is the child process in which explain makes one run.
func newProbe() *cobra.Command {
	o := &runOptions{quiet: true}
	command := &cobra.Command{
		Use:    origin.ProbeCommand + " [flags] -- PROBE RESULT PROGRAM [ARG...]",
		Hidden: true,
		Args:   cobra.MinimumNArgs(3),
		RunE: func(_ *cobra.Command, args []string) error {
			var probe trail.Probe
			encoded, err := os.ReadFile(args[0])
			if err == nil {
				err = json.Unmarshal(encoded, &probe)
			}
			if err == nil {
				err = o.prepare(args[2:])
			}
			if err != nil {
				return err
			}
			o.config.Watch = trail.NewWatch(probe)
			result := origin.Result{Report: o.runTraced()}
			result.Findings = o.config.Watch.Findings
			if encoded, err = json.Marshal(result); err != nil {
				return err
			}
			return os.WriteFile(args[1], encoded, 0o600)
		},
	}
	o.addReplicationFlags(command)
	return command
}
