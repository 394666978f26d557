package everyday

import (
	"fmt"
	"strings"
	"syscall"
	"testing"

	"tandem/test/harness"
)

// listener returns a program that names each signal that it gets, and ends at SIGTERM.
func listener(t *testing.T, args ...string) harness.Command {
	return harness.Program(t, "programs/listener", args...)
}

func announcement(signal syscall.Signal) string { return fmt.Sprintf("got %d.", signal) }

// stopListener ends the listener, which must have got just so many signals before.
func stopListener(p *harness.Process, signals int) {
	p.Signal(syscall.SIGTERM)
	r := p.Wait().Succeeded().Silent()
	r.Require(strings.Count(r.Stdout, "got") == signals+1, "want each signal exactly once")
}

func TestSignalsFromOutside(t *testing.T) {
	const realTime = syscall.Signal(40)
	signals := []syscall.Signal{syscall.SIGHUP, syscall.SIGINT, syscall.SIGQUIT, syscall.SIGUSR1,
		syscall.SIGUSR2, syscall.SIGALRM, syscall.SIGWINCH, realTime}
	for name, command := range map[string]harness.Command{"sleeping": listener(t), "spinning": listener(t, "spin")} {
		t.Run(name, func(t *testing.T) {
			harness.BothWays(t, soakRuns, func(t *testing.T, start harness.Starter) {
				p := start(command, t)
				p.Await("ready.")
				for _, signal := range signals {
					p.Signal(signal)
					p.Await(announcement(signal))
				}
				stopListener(p, len(signals))
			})
		})
	}
}
