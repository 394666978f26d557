package harness

import (
	"bytes"
	"cmp"
	"io"
	"os"
	"os/exec"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/creack/pty"
)

// A Process is a started [Command]. It is killed, with its descendants, when the test ends.
type Process struct {
	t              testing.TB
	cmd            *exec.Cmd
	report         string // empty for a native run
	deadline       time.Time
	input          io.WriteCloser
	onTerminal     bool
	stdout, stderr stream
	awaited        int           // how much of stdout Await has consumed
	ended          chan struct{} // closed once it has ended and all its output is read
}

// A stream collects output that a test may read while it grows.
type stream struct {
	mu   sync.Mutex
	data bytes.Buffer
}

func (s *stream) Write(p []byte) (int, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.data.Write(p)
}

func (s *stream) String() string {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.data.String()
}

func start(t testing.TB, c Command, args []string, report string) *Process {
	t.Helper()
	if scratch == "" {
		t.Fatal("TestMain must call harness.Main")
	}
	args = slices.Concat(c.Caller, args)
	p := &Process{
		t:          t,
		report:     report,
		deadline:   time.Now().Add(cmp.Or(c.Deadline, defaultDeadline)),
		onTerminal: c.Terminal,
		ended:      make(chan struct{}),
		cmd: &exec.Cmd{
			Path: findProgram(t, args[0]), Args: args, Env: c.environment(), Dir: c.Dir, ExtraFiles: c.Files,
			SysProcAttr: &syscall.SysProcAttr{Setsid: true, Pdeathsig: syscall.SIGKILL},
		},
	}
	if c.Dir == "" {
		p.cmd.Dir = t.TempDir()
	}
	if c.Terminal {
		Check(t, p.startOnTerminal())
	} else {
		Check(t, p.startOnPipes(c.Input))
	}
	sessions.add(p.Pid())
	t.Cleanup(p.kill)
	return p
}

func (p *Process) startOnPipes(input []byte) (err error) {
	p.cmd.Stdout, p.cmd.Stderr = &p.stdout, &p.stderr
	if input != nil {
		p.cmd.Stdin = bytes.NewReader(input)
	} else if p.input, err = p.cmd.StdinPipe(); err != nil {
		return err
	}
	if err := p.cmd.Start(); err != nil {
		return err
	}
	go func() {
		defer close(p.ended)
		_ = p.cmd.Wait() // the outcome is in ProcessState
	}()
	return nil
}

func (p *Process) startOnTerminal() error {
	p.cmd.SysProcAttr.Setctty = true
	terminal, err := pty.StartWithAttrs(p.cmd, &pty.Winsize{Rows: 24, Cols: 200}, p.cmd.SysProcAttr)
	if err != nil {
		return err
	}
	p.input = terminal
	go func() {
		defer close(p.ended)
		defer terminal.Close()
		_, _ = io.Copy(&p.stdout, terminal) // a terminal ends with EIO
		_ = p.cmd.Wait()
	}()
	return nil
}

// Pid returns tandem's process id, or the program's in a native run.
func (p *Process) Pid() int { return p.cmd.Process.Pid }

// Dir returns the working folder that the program started in.
func (p *Process) Dir() string { return p.cmd.Dir }

// Signal sends a signal to [Process.Pid].
func (p *Process) Signal(signal os.Signal) {
	p.t.Helper()
	Check(p.t, p.cmd.Process.Signal(signal))
}

// Send writes text to the program's standard input, or types it at its terminal.
func (p *Process) Send(text string) {
	p.t.Helper()
	if _, err := io.WriteString(p.input, text); err != nil {
		p.t.Fatalf("sending %q: %v\n%s", text, err, p.result())
	}
}

// KeepTyping sends a key again and again, for as long as the process lasts.
func (p *Process) KeepTyping(key string) {
	p.keep(100*time.Millisecond, func() { _, _ = io.WriteString(p.input, key) }) // it may be ending
}

// KeepSignalling does the same with a signal.
func (p *Process) KeepSignalling(signal os.Signal) {
	p.keep(100*time.Microsecond, func() { _ = p.cmd.Process.Signal(signal) }) // it may be ending
}

func (p *Process) keep(interval time.Duration, do func()) {
	go func() {
		for {
			select {
			case <-p.ended:
				return
			case <-time.After(interval):
				do()
			}
		}
	}()
}

// Output returns its standard output so far.
func (p *Process) Output() string { return p.stdout.String() }

// Await waits for text on standard output, and returns what came between it and the
// text that was last awaited.
func (p *Process) Await(text string) (before string) {
	p.t.Helper()
	p.Until("the output "+text, func() (found bool) {
		before, _, found = strings.Cut(p.stdout.String()[p.awaited:], text)
		return found
	})
	p.awaited += len(before) + len(text)
	return before
}

// Until polls a condition. The test fails if the process ends, or its deadline passes, first.
func (p *Process) Until(what string, holds func() bool) {
	p.t.Helper()
	for !holds() {
		if time.Now().After(p.deadline) {
			p.hung(what)
		}
		select {
		case <-p.ended:
			if !holds() {
				p.t.Fatalf("ended while waiting for %s\n%s", what, p.result())
			}
			return
		case <-time.After(pollInterval):
		}
	}
}

// Wait closes standard input and waits for the end. The test fails if the deadline passes
// first, or if a process is left behind.
func (p *Process) Wait() Result {
	p.t.Helper()
	if p.input != nil && !p.onTerminal {
		p.input.Close()
	}
	select {
	case <-p.ended:
	case <-time.After(time.Until(p.deadline)):
		p.hung("its end")
	}
	if left := awaitNoneLeft(p.Pid()); len(left) > 0 {
		p.t.Fatalf("processes were left behind:\n%s%s", describe(left), p.result())
	}
	sessions.remove(p.Pid())
	return p.result()
}

func (p *Process) hung(what string) {
	p.t.Helper()
	threads := describe(startedBy(p.Pid()))
	p.kill()
	p.t.Fatalf("hung while waiting for %s\n%s%s", what, threads, p.result())
}

// kill ends whatever is left of the run, and shows the output of one that a failure cut short.
func (p *Process) kill() {
	if !sessions.has(p.Pid()) {
		return
	}
	killAll(p.Pid())
	<-p.ended
	awaitNoneLeft(p.Pid())
	sessions.remove(p.Pid())
	if p.t.Failed() {
		p.t.Logf("stopped by the test: %s", p.result())
	}
}

func (p *Process) result() Result {
	r := Result{
		t: p.t, command: strings.Join(p.cmd.Args, " "), report: p.report,
		Dir: p.Dir(), Stdout: p.stdout.String(), Stderr: p.stderr.String(), Status: stillRunning,
	}
	select {
	case <-p.ended:
		r.Status = statusOf(p.cmd.ProcessState)
	default:
	}
	return r
}
