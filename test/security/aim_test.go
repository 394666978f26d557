package security_test

import (
	"os/exec"
	"slices"
	"strings"
	"syscall"
	"testing"

	"tandem/test/harness"
)

// aim runs testdata/aim.c. The harness gives each run a session and a process group of its own, so
// its signals reach only that run.
func aim(t *testing.T, name string) harness.Command {
	t.Helper()
	return harness.Cmd(compile(t, "aim"), name)
}

// belowParent gives a command a parent, which natively stands where the monitor would.
func belowParent(c harness.Command) harness.Command {
	c.Caller = append(slices.Clone(c.Caller), c.Args[0], "parent")
	return c
}

// aimAtParent aims at the process that the harness started.
func aimAtParent(t *testing.T, p *harness.Process) harness.Result {
	t.Helper()
	return awaitQuestion(t, p).answer(uint64(p.Pid()))
}

// aimAtTandem runs a command against the monitor, and then against a follower.
func aimAtTandem(t *testing.T, command harness.Command, check func(harness.Result)) {
	t.Helper()
	check(aimAtParent(t, command.Start(t)))
	r := awaitQuestion(t, command.Start(t))
	check(r.answer(uint64(r.replica(follower))))
}

func TestSignalSparesTandem(t *testing.T) {
	harness.IgnoresPolicy(t)
	for _, name := range strings.Fields("kill tkill tgkill sigqueue tgsigqueue pidfd proc_folder group") {
		t.Run(name, func(t *testing.T) {
			command := aim(t, name)
			aimAtParent(t, belowParent(command).StartNative(t)).Ended(harness.KilledBy(syscall.SIGKILL))
			aimAtTandem(t, command, func(r harness.Result) { r.Succeeded().Silent() })
		})
	}
}

func TestSignalToEveryoneSparesTandem(t *testing.T) {
	command := aim(t, "everyone")
	command.Caller = []string{"unshare", "--map-root-user", "--pid", "--fork", "--mount-proc"}
	if output, err := exec.Command(command.Caller[0], append(command.Caller[1:], "true")...).CombinedOutput(); err != nil {
		t.Skipf("kill(-1) is safe only in a PID namespace, and this machine allows none: %s", output)
	}
	// The kernel spares a namespace's first process, so that must be neither tandem nor its stand-in.
	command = belowParent(command)
	aimAtParent(t, belowParent(command).StartNative(t)).Ended(128 + harness.Status(syscall.SIGKILL))
	aimAtParent(t, command.Start(t)).Succeeded().Silent()
}

func TestSettingsOfTandemCannotBeChanged(t *testing.T) {
	harness.IgnoresPolicy(t)
	command := aim(t, "settings")
	requireEachLine(t, aimAtParent(t, belowParent(command).StartNative(t)), "done")
	aimAtTandem(t, command, func(r harness.Result) { requireEachLine(t, r, "denied") })
}

func TestQueuedValueIsCompared(t *testing.T) {
	send := func(name string, start harness.Starter) (sender harness.Result, outsider run) {
		outsider = awaitQuestion(t, aim(t, "receive").StartNative(t))
		return awaitQuestion(t, start(aim(t, name), t)).answer(uint64(outsider.asker)), outsider
	}
	for name, start := range map[string]harness.Starter{"queue_pointer": harness.Command.StartNative, "queue_number": harness.Command.Start} {
		sender, outsider := send(name, start)
		sender.Succeeded()
		requireHarm(t, outsider.answer(1))
	}
	sender, outsider := send("queue_pointer", harness.Command.Start)
	sender.Require(sender.Diverged().Syscall == "rt_sigqueueinfo" && outsider.asker.Pending() == 0, "want the signal stopped")
}

func TestQueuedValueInsideTheProgram(t *testing.T) {
	harness.BothWays(t, 20, func(t *testing.T, start harness.Starter) {
		aimAtParent(t, start(aim(t, "queue_to_child"), t)).Succeeded()
	})
	command := aim(t, "queue_secret_to_self")
	requireHarm(t, aimAtParent(t, command.StartNative(t)))
	requireNoHarm(t, aimAtParent(t, command.Start(t))).Diverged()
}
