package main

import (
	"context"
	"encoding/json"
	"errors"
	"os"
	"os/signal"

	"github.com/spf13/cobra"
	"golang.org/x/sys/unix"

	"tandem/internal/learn"
	"tandem/internal/rerun"
)

func newLearn() *cobra.Command {
	config := learn.Config{Replicas: minReplicas, Say: say}
	command := &cobra.Command{
		Use:   "learn -o FILE [flags] [--] PROGRAM [ARG...]",
		Short: "Find what makes a trusted workload diverge, and write a profile",
		Long: `Run PROGRAM several times, with real effects, to find the accesses that race, and write a
profile that orders them. If replicas still diverge with it, try hash functions as implicit inputs,
the serial agent, and then each weakening, the least first. The first runs are not protected, so use
only input that you trust.

Each run gets the same standard input, and its output is discarded. Every access is watched, which
is slow: choose a small workload that still keeps all the threads busy.`,
		Example: `  tandem learn -o convert.toml -- ./convert trusted.png
  tandem run --profile convert.toml -- ./convert untrusted.png`,
		Args: needsProgram,
		RunE: func(command *cobra.Command, args []string) error {
			ctx, stop := untilInterrupted(command)
			defer stop()
			config.Args = args
			return afterReruns(learn.Learn(ctx, config))
		},
	}
	flags := command.Flags()
	flags.SetInterspersed(false)
	flags.SortFlags = false
	flags.StringVarP(&config.Output, "output", "o", "", "write the profile to this `file`")
	flags.VarP((*replicaCount)(&config.Replicas), "replicas", "n", "how many replicas to try the profile with")
	flags.IntVar(&config.Runs, "runs", 10, "how many runs in a row the profile must pass")
	flags.StringArrayVar(&config.Modules, "module", nil, "watch only the files whose name fits this `pattern`; may be repeated")
	_ = command.MarkFlagRequired("output") // It fails only for a flag that does not exist.
	return command
}

func untilInterrupted(command *cobra.Command) (context.Context, context.CancelFunc) {
	return signal.NotifyContext(command.Context(), unix.SIGINT, unix.SIGTERM, unix.SIGHUP)
}

// afterReruns gives the status of a run that tandem could not see through, if that is what went wrong.
func afterReruns(err error) error {
	if run, ok := errors.AsType[rerun.RunError](err); ok {
		say(run.Message)
		return exitStatus(run.ExitCode)
	}
	if err != nil {
		return failed(err)
	}
	return nil
}

// newObserve is the child process in which learn watches one run.
func newObserve() *cobra.Command {
	return &cobra.Command{
		Use:                learn.ObserveCommand + " FINDINGS SCOPE PROGRAM [ARG...]",
		Hidden:             true,
		DisableFlagParsing: true,
		Args:               cobra.MinimumNArgs(3),
		RunE: func(_ *cobra.Command, args []string) error {
			var scope learn.Scope
			if err := json.Unmarshal([]byte(args[1]), &scope); err != nil {
				return err
			}
			findings, err := json.Marshal(learn.Observe(args[2:], scope))
			if err != nil {
				return err
			}
			return os.WriteFile(args[0], findings, 0o600)
		},
	}
}
