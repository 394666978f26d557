package everyday

import (
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"tandem/test/harness"
)

func TestTandemOutlastsDaemons(t *testing.T) {
	command := harness.Cmd(harness.Compile(t, "testdata/programs/daemon.c"))
	harness.BothWays(t, soakRuns, func(t *testing.T, start harness.Starter) {
		r := start(command, t).Wait().Ended(3).Silent()
		r.Require(harness.ReadFile(t, filepath.Join(r.Dir, "out")) == "(nil)", "the daemon did not finish")
	})
}

func TestDescendantsAreReplicated(t *testing.T) {
	leak := harness.Compile(t, "../testdata/victims/leak.c") + " code write 200 8"
	for name, script := range map[string]string{
		"exec":       "exec " + leak,
		"child":      leak + "; exit 0",
		"grandchild": "(setsid -w " + leak + "; exit 0) | cat",
		"daemon":     "exec " + harness.Compile(t, "testdata/programs/daemon.c") + " leak",
	} {
		t.Run(name, func(t *testing.T) {
			r := harness.Cmd("sh", "-c", script).Run(t)
			r.Require(r.Diverged().Syscall == "write", "want the write to be stopped")
			r.Require(harness.ReadFile(t, filepath.Join(r.Dir, "out")) == "", "the address was written")
		})
	}
}

func TestReportCountsProcesses(t *testing.T) {
	r := harness.Cmd("dash", "-c", "/bin/true; /bin/true | /bin/true; exit 5").Run(t).Ended(5)
	r.Require(r.Report().Stats.Processes == 4, "want 4 processes, got %+v", r.Report().Stats)
}

func TestExecGivesNewLayout(t *testing.T) {
	p := harness.Cmd("dash", "-c", `echo first; read -r _; exec dash -c 'echo second; read -r _'`).Start(t)
	code := regexp.MustCompile(`(?m)^(\w+)-\w+ r-xp .*/(?:dash|libc\.so\.6)$`)
	var starts []string
	for _, stage := range []string{"first\n", "second\n"} {
		p.Await(stage)
		for _, pid := range harness.Children(p.Pid()) {
			for _, match := range code.FindAllStringSubmatch(harness.ReadFile(t, fmt.Sprintf("/proc/%d/maps", pid)), -1) {
				starts = append(starts, match[1])
			}
		}
		p.Send("\n")
	}
	const stages, replicas, images = 2, 2, 2
	distinct := len(slices.Compact(slices.Sorted(slices.Values(starts))))
	p.Wait().Succeeded().Require(distinct == len(starts) && distinct >= stages*replicas*images,
		"want a different address for each image, replica and exec, got %v", starts)
}

func TestSetIDProgramIsRefused(t *testing.T) {
	// Debian's mount is set-uid root, which changes nothing for root: root gets a copy
	// that belongs to another user.
	program := "/usr/bin/mount"
	if os.Geteuid() == 0 {
		const nobody = 65534
		program = harness.WriteFile(t, t.TempDir(), "mount", []byte(harness.ReadFile(t, program)))
		harness.Check(t, os.Chown(program, nobody, nobody))
		harness.Check(t, os.Chmod(program, 0o755|os.ModeSetuid))
	}
	reason := regexp.MustCompile(`(?i)set-?(u|user-)?id`)
	for _, args := range []string{program + " --version", "env " + program + " --version"} {
		r := harness.Cmd(strings.Fields(args)...).Run(t).Ended(harness.StatusFailed).Printed("").Said("mount")
		r.Require(reason.MatchString(r.Stderr), "the message does not give the reason")
	}
}
