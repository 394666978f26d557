package services

import (
	"os"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"tandem/test/harness"
)

var newPIDNamespace = strings.Fields("unshare --map-root-user --pid --fork")

// startAsInit returns the run, and the pid that its tandem has outside the namespace.
func startAsInit(t *testing.T, command harness.Command) (p *harness.Process, init int) {
	t.Helper()
	command.Caller = slices.Concat(newPIDNamespace, []string{"--mount-proc"})
	p = command.Start(t)
	p.Await("READY=1\n")
	return p, harness.Children(p.Pid())[0]
}

func TestInitForwardsSignals(t *testing.T) {
	p, init := startAsInit(t, harness.Program(t, "service"))
	harness.Check(t, syscall.Kill(init, syscall.SIGHUP))
	p.Await("RELOADING=1\n")
	harness.Check(t, syscall.Kill(init, syscall.SIGTERM))
	p.Wait().Succeeded().Printed("READY=1\nRELOADING=1\nSTOPPING=1\n").Silent()
}

func TestInitEndsWithTheProgram(t *testing.T) {
	// PID 1 cannot die of its own signal.
	p, init := startAsInit(t, harness.Program(t, "service"))
	harness.Check(t, syscall.Kill(init, syscall.SIGINT))
	p.Wait().Ended(128 + harness.Status(syscall.SIGINT)).Silent()

	p, _ = startAsInit(t, harness.Program(t, "service"))
	p.Send("leak\n")
	p.Wait().Diverged()
}

func TestInitReapsOrphans(t *testing.T) {
	const orphans = "for i in 1 2 3 4 5; do (true &); done"
	p, init := startAsInit(t, harness.Cmd("dash", "-c", orphans+"; echo READY=1; read -r _; exit 7"))
	// What "docker exec" leaves behind is init's to reap as well, though tandem never traced it.
	harness.Cmd("nsenter", "--target", strconv.Itoa(init), "--user", "--pid", "--preserve-credentials", "dash", "-c", orphans).Native(t).Succeeded()
	p.Until("only the first two replicas to be left", func() bool { return len(harness.Children(init)) == 2 })
	p.Wait().Ended(7).Silent()
}

func TestForeignProcIsRefused(t *testing.T) {
	command := harness.Cmd("echo", "ran")
	command.Caller = newPIDNamespace
	command.Run(t).Ended(harness.StatusFailed).Said("another PID namespace", "--mount-proc").Printed("")
}

func TestDroppingPrivileges(t *testing.T) {
	if os.Geteuid() != 0 {
		t.Skip("only root can become another user")
	}
	command := harness.Cmd(strings.Fields("setpriv --reuid 54321 --regid 54321 --clear-groups id -u")...)
	command.Run(t).Succeeded().Printed("54321\n").Silent()

	// This is the root that a container has by default.
	command.Caller = []string{"setpriv", "--bounding-set", "-sys_ptrace"}
	command.Run(t).Ended(harness.StatusFailed).Said("CAP_SYS_PTRACE").Printed("")
}
