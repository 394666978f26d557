// The runtime would keep its cgroup's files open, under numbers that tracee.ReserveLowNumbers wants.
//go:debug containermaxprocs=0

// Tandem runs a program as diversified replicas in lock-step, and stops it when they diverge.
package main

import (
	"errors"
	"fmt"
	"os"
	"runtime"

	"github.com/spf13/cobra"

	"tandem/internal/report"
	_ "tandem/internal/tracee/addresslimit"
	_ "tandem/internal/tracee/hugeheap"
)

// exitStatus ends tandem with a status, once all that there is to say has been said.
type exitStatus report.Status

func (s exitStatus) Error() string { return fmt.Sprint("exit status ", int(s)) }

// The kernel gives PID 1's orphans to its first thread, and the monitor reaps only its own
// thread's children. A lock taken this early keeps main on that thread.
func init() { runtime.LockOSThread() }

func main() {
	command, err := newRoot().ExecuteC()
	var status exitStatus
	if err != nil && !errors.As(err, &status) {
		say(fmt.Sprintf("%v\n  see '%s --help'", err, command.CommandPath()))
		status = exitStatus(report.StatusFailed)
	}
	os.Exit(int(status))
}

func newRoot() *cobra.Command {
	root := &cobra.Command{
		Use:   "tandem",
		Short: "Run a program as diversified replicas in lock-step",
		Long: `Tandem runs two or more replicas of a program, laid out at different addresses, and holds
them in lock-step at system calls. A memory-corruption exploit can be right for only one
replica, so they diverge, and tandem stops them before any harm is done.`,
		Example:       "  tandem run -- xz -T4 -c FILE > FILE.xz\n  tandem doctor",
		SilenceErrors: true,
		SilenceUsage:  true,
	}
	root.AddCommand(newRun(), newExplain(), newProbe(), newLearn(), newObserve(), newScan(), newHeader(), newSyscalls(), newDoctor(), newVersion(), newCompletion(), newManual())
	root.SetHelpCommand(newHelp())
	addVersionFlag(root)
	return root
}

// say writes one of tandem's own messages.
func say(message string) { fmt.Fprintln(os.Stderr, "tandem: "+message) }

// failed ends tandem for a cause that is not a mistake in the command line.
func failed(err error) error {
	say(err.Error())
	return exitStatus(report.StatusFailed)
}
