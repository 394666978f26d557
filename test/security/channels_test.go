package security_test

import (
	"fmt"
	"os"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"tandem/test/harness"
)

// withAndWithoutAgent runs a case as it is, and with a second thread, whose agent may make calls in process.
func withAndWithoutAgent(t *testing.T, program, name string, test func(*testing.T, harness.Command)) {
	t.Run(name, func(t *testing.T) { test(t, harness.Cmd(program, name)) })
	t.Run(name+"+agent", func(t *testing.T) { test(t, harness.Cmd(program, name, "agent")) })
}

func TestChannelsInsideTheRunCarryEachReplicasOwnBytes(t *testing.T) {
	program := compile(t, "inside")
	for i, name := range strings.Fields(harness.Cmd(program).Native(t).Succeeded().Stdout) {
		withAndWithoutAgent(t, program, name, func(t *testing.T, c harness.Command) {
			if harness.Policy() == "strict" {
				r := c.Run(t)
				r.Said("--policy strict").Require(r.Diverged().Kind == "data", "want different data")
				return
			}
			c.MatchesNative(t, 20)
			if len(c.Args) > 2 && harness.Sampled(i) {
				c.With("-n", "3").MatchesNative(t, 1)
				c.With("--agent", "serial").MatchesNative(t, 1)
			}
		})
	}
}

// withSocket gives a command a socket whose other end stays with the test.
func withSocket(t *testing.T, c harness.Command) harness.Command {
	pair, err := syscall.Socketpair(syscall.AF_UNIX, syscall.SOCK_STREAM|syscall.SOCK_CLOEXEC, 0)
	harness.Check(t, err)
	for _, fd := range pair {
		file := os.NewFile(uintptr(fd), "socket")
		t.Cleanup(func() { file.Close() })
		c.Files = []*os.File{file}
	}
	return c
}

func TestEachWayOutOfAChannelIsStopped(t *testing.T) {
	program := compile(t, "outward")
	for name, stopped := range map[string]string{
		"print": "write", "print_as_text": "write", "print_after_a_relay": "write",
		"splice": "splice", "waiting_splice": "splice", "reopened": "splice", "tee": "tee", "sendfile": "sendfile",
		"pass_after": "sendmsg", "pass_the_carrier": "sendmsg", "bind_after": "bind",
	} {
		withAndWithoutAgent(t, program, name, func(t *testing.T, c harness.Command) {
			requireHarm(t, withSocket(t, c).Native(t))
			harness.Repeat(t, 20, func(t *testing.T) {
				r := requireNoHarm(t, withSocket(t, c).Run(t))
				d := r.Diverged()
				if harness.Policy() == "strict" {
					r.Require(d.Syscall == "writev" && d.Origin == nil, "want the first write stopped")
					return
				}
				r.Require(d.Kind == "data" && d.Syscall == stopped, "want %s stopped for its data", stopped)
				r.Require(d.Origin != nil && d.Origin.Syscall == "writev" && strconv.Itoa(d.Origin.Pid) == r.Stdout &&
					strings.HasSuffix(d.Origin.Program, "outward"), "the report's origin is %+v", d.Origin)
				r.Said("first differed in outward (pid "+r.Stdout+")", "at writev(").
					Require(stopped == "write" || !strings.Contains(r.Stderr, stopped+"(3) = "), "the stopped call is shown as made")
			})
		})
	}
}

func TestChannelsThatReachOutsideAreCompared(t *testing.T) {
	program := compile(t, "outward")
	for _, name := range []string{"pass_before", "inherited", "inherited_and_reopened", "named_fifo", "connected_elsewhere", "sent_elsewhere", "own_vector", "too_much"} {
		withAndWithoutAgent(t, program, name, func(t *testing.T, c harness.Command) {
			requireHarm(t, withSocket(t, c).Native(t))
			r := requireNoHarm(t, withSocket(t, c).Run(t))
			d := r.Diverged()
			r.Require(d.Kind == "data" && (d.Syscall == "writev" || d.Syscall == "sendto") && d.Origin == nil, "want the write itself stopped")
			if name == "too_much" && harness.Policy() != "strict" {
				r.Said("keeps at most 128 MiB")
			}
		})
	}
}

func TestTheKernelNeverHoldsBytesThatDiffer(t *testing.T) {
	harness.NotUnderStrict(t, "that policy stops the write")
	inPipe := func(start harness.Starter) string {
		r := awaitQuestion(t, start(harness.Program(t, "outward", "watched"), t))
		pipe, err := os.Open(fmt.Sprintf("/proc/%d/fd/100", r.asker))
		harness.Check(t, err)
		defer pipe.Close()
		got := make([]byte, 64)
		n, err := pipe.Read(got)
		harness.Check(t, err)
		r.answer(0).Succeeded()
		return string(got[:n])
	}
	if _, err := strconv.ParseUint(inPipe(harness.Command.StartNative), 0, 64); err != nil {
		t.Fatalf("natively the pipe holds no address: %v", err)
	}
	if got := inPipe(harness.Command.Start); got == "" || got != strings.Repeat("\xa5", len(got)) {
		t.Errorf("the pipe holds %q, want only filler, which does not show which digits differ", got)
	}
}
