package everyday

import (
	"path/filepath"
	"syscall"
	"testing"

	"tandem/test/harness"
)

const (
	ctrlC         = "\x03"
	ctrlD         = "\x04"
	ctrlZ         = "\x1a"
	ctrlBackslash = "\x1c"
	escape        = "\x1b"
	prompt        = "prompt> "
	// echoer's answers cannot be mistaken for the terminal's own echo.
	echoer = "sed -u s/ping/pong/"
)

var shell = harness.Command{
	Args:     []string{"bash", "--norc", "-i"},
	Env:      []string{"PS1=" + prompt, "HISTFILE="},
	Terminal: true,
}

func ping(p *harness.Process) {
	p.Send("ping\n")
	p.Await("pong")
}

func TestCtrlCKills(t *testing.T) {
	command := harness.Command{Args: []string{"sh", "-c", "exec " + echoer}, Terminal: true}
	harness.BothWays(t, soakRuns, func(t *testing.T, start harness.Starter) {
		p := start(command, t)
		ping(p)
		p.Send(ctrlC)
		p.Wait().Ended(harness.KilledBy(syscall.SIGINT))
	})
}

// The terminal signals tandem and every replica, yet the program must get the signal once.
func TestTerminalSignalsArriveOnce(t *testing.T) {
	command := listener(t)
	command.Terminal = true
	harness.BothWays(t, soakRuns, func(t *testing.T, start harness.Starter) {
		p := start(command, t)
		p.Await("ready.")
		p.Send(ctrlC)
		p.Await(announcement(syscall.SIGINT))
		p.Send(ctrlBackslash)
		p.Await(announcement(syscall.SIGQUIT))
		stopListener(p, 2)
	})
}

// controlJob has a shell start, suspend, resume and interrupt a job, and then exit.
func controlJob(p *harness.Process, job string) {
	p.Await(prompt)
	p.Send(job + "\n")
	p.Await("\n")
	for range 2 {
		ping(p)
		p.Send(ctrlZ)
		p.Await("Stopped")
		p.Await(prompt)
		p.Send("fg\n")
		p.Await(echoer)
	}
	ping(p)
	p.Send(ctrlC)
	p.Await(prompt)
	p.Send("echo status=$? | tr a-z A-Z\n")
	p.Await("STATUS=130")
	p.Await(prompt)
	p.Send(ctrlD)
	p.Wait().Succeeded()
}

func TestTandemAsAJob(t *testing.T) {
	job := harness.Tandem(t) + " run --policy " + harness.Policy() + " -- " + echoer
	harness.Repeat(t, soakRuns, func(t *testing.T) { controlJob(shell.StartNative(t), job) })
}

func TestInteractiveShell(t *testing.T) {
	harness.BothWays(t, soakRuns, func(t *testing.T, start harness.Starter) { controlJob(start(shell, t), echoer) })
}

func TestEditor(t *testing.T) {
	harness.BothWays(t, soakRuns, func(t *testing.T, start harness.Starter) {
		dir := t.TempDir()
		harness.WriteFile(t, dir, "notes", []byte("first\nsecond\n"))
		p := start(harness.Command{Args: []string{"vim", "--clean", "notes"}, Dir: dir, Terminal: true}, t)
		// If a millisecond passes between two of its readings of the clock, vim's poll for input
		// becomes a wait for the next key, natively too. This key only moves the cursor.
		p.KeepTyping("0")
		p.Await("second")
		p.Send("ddothird" + escape + ":%!tr a-z A-Z\r")
		p.Await("THIRD")
		p.Send(":wq\r")
		r := p.Wait().Succeeded()
		saved := harness.ReadFile(t, filepath.Join(dir, "notes"))
		r.Require(saved == "SECOND\nTHIRD\n", "the editor saved %q", saved)
	})
}
