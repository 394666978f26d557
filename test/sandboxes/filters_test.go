// Package sandboxes runs tandem inside the seccomp filters and containers that operators put around a service.
package sandboxes

import (
	"maps"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"tandem/test/harness"
)

func TestMain(m *testing.M) { harness.Main(m) }

const kills syscall.Errno = 0

// filter returns the caller that puts one around a command.
func filter(t *testing.T, kind string, denial syscall.Errno, names ...string) []string {
	return slices.Concat([]string{harness.Compile(t, "testdata/filtered.c", "-lseccomp"), kind, strconv.Itoa(int(denial))}, names, []string{"--"})
}

// callsOfUnit returns those that systemd would allow the documented unit.
func callsOfUnit(t *testing.T) []string {
	setting := regexp.MustCompile(`(?m)^SystemCallFilter=(.*)`).FindStringSubmatch(harness.ReadFile(t, "../../packaging/tandem-nginx.service"))[1]
	seen := map[string]bool{}
	for todo := strings.Fields("@default " + setting); len(todo) > 0; todo = todo[1:] {
		if name := todo[0]; !seen[name] && name[0] == '@' {
			listing := harness.Cmd("systemd-analyze", "syscall-filter", name).Native(t).Succeeded().Stdout
			todo = append(todo, strings.Fields(regexp.MustCompile(`#.*`).ReplaceAllString(listing, ""))...)
		}
		seen[todo[0]] = true
	}
	return slices.DeleteFunc(slices.Sorted(maps.Keys(seen)), func(name string) bool { return name[0] == '@' })
}

func TestThreadsUnderAnAllowList(t *testing.T) {
	allowed := callsOfUnit(t)
	for name, denial := range map[string]syscall.Errno{"kill": kills, "error": syscall.EPERM} {
		t.Run(name, func(t *testing.T) {
			for _, command := range []harness.Command{harness.Cmd("sh", "-c", "pigz -p4 -c /usr/bin/dpkg | cksum"), harness.Program(t, "denied")} {
				command.Caller = filter(t, "allow", denial, allowed...)
				command.MatchesNative(t, 30)
			}
			harness.ForSampledSources(t, "../everyday/testdata/signals/*.c", func(t *testing.T, source string) {
				command := harness.Cmd(harness.Compile(t, source, "-include", harness.Abs(t, "../testdata/threaded.h")))
				command.Caller = filter(t, "allow", denial, allowed...)
				command.MatchesNative(t, 3)
			})
		})
	}
}

func TestADeniedCallStaysDeniedWhenItIsFrequent(t *testing.T) {
	for name, denied := range map[string]string{
		"the program's": "getppid getrandom stat open AF_UNIX rmdir writev epoll_wait",
		"the monitor's": "preadv2 pwritev2 openat2 statx sched_setaffinity sched_setattr sched_setscheduler",
	} {
		for _, denial := range []syscall.Errno{syscall.EPERM, syscall.ENOSYS} {
			t.Run(name, func(t *testing.T) {
				command := harness.Program(t, "denied")
				command.Caller = filter(t, "deny", denial, strings.Fields(denied)...)
				command.MatchesNative(t, 30)
			})
		}
	}
}

func TestNothingRunsIfTandemMayNotSendSignals(t *testing.T) {
	harness.IgnoresPolicy(t)
	command := harness.Cmd("echo", "unchecked")
	command.Caller = filter(t, "deny", syscall.EPERM, "kill")
	command.Run(t).Ended(harness.StatusFailed).Said("kill").Printed("")
}

func TestDoctorFailsWhereAThreadedRunWould(t *testing.T) {
	harness.IgnoresPolicy(t)
	names := strings.Fields("socketpair sched_setaffinity openat2 preadv2 sendmsg mremap")
	if harness.Soaking() {
		names = callsOfUnit(t)
	}
	run, doctor := harness.Cmd("sh", "-c", "exec pigz -p4 -c /usr/bin/dpkg >/dev/null"), harness.TandemCmd(t, "doctor")
	for _, name := range names {
		for _, denial := range []syscall.Errno{kills, syscall.EPERM} {
			// Go's runtime can do without none of these, and tandem then cannot speak.
			if slices.Contains(strings.Fields("execve exit exit_group futex rt_sigreturn write"), name) {
				continue
			}
			run.Caller = filter(t, "deny", denial, name)
			// pigz itself hangs if it cannot start a thread.
			control := run
			control.Caller = append(strings.Fields("timeout --foreground -s KILL 5"), run.Caller...)
			if doctor.Caller = run.Caller; control.Native(t).Status != 0 || run.Run(t).Status == 0 {
				continue
			}
			if doctor.Native(t).Status == 0 {
				t.Errorf("a run fails if %s gets error %d, but the doctor finds nothing", name, denial)
			}
		}
	}
}

// A run needs this call only if the monitor happens to interrupt a timed wait.
func TestDoctorFailsIfWaitsCannotBeResumed(t *testing.T) {
	harness.IgnoresPolicy(t)
	doctor := harness.TandemCmd(t, "doctor")
	doctor.Caller = filter(t, "deny", syscall.EPERM, "restart_syscall")
	r := doctor.Native(t).Shows("allow restart_syscall")
	r.Require(r.Status != 0, "want a failure")
}
