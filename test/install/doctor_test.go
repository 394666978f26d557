package install

import (
	"fmt"
	"regexp"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"tandem/test/harness"
)

func requireNotReady(r harness.Result, subject, fix string) {
	r.Ended(harness.StatusFailed).Said("not ready")
	found := regexp.MustCompile(`(?m)^FAIL  ` + subject + ` .*\n +fix: .*` + fix).MatchString(r.Stdout)
	r.Require(found, "want %s to fail, with a fix that names %s", subject, fix)
}

func TestMissingSystemCall(t *testing.T) {
	deny, threaded := harness.Compile(t, "testdata/deny.c"), harness.Compile(t, "testdata/secretive.c")
	for _, c := range []struct {
		call, subject string
		number        int
		errno         unix.Errno
	}{
		{"ptrace", "ptrace", unix.SYS_PTRACE, unix.EPERM},
		{"seccomp", "seccomp", unix.SYS_SECCOMP, unix.EINVAL},
		{"process_vm_readv", "memory", unix.SYS_PROCESS_VM_READV, unix.ENOSYS},
		{"process_vm_writev", "memory", unix.SYS_PROCESS_VM_WRITEV, unix.EPERM},
		{"pidfd_getfd", "pidfd_getfd", unix.SYS_PIDFD_GETFD, unix.EPERM},
		{"memfd_create", "memfd_create", unix.SYS_MEMFD_CREATE, unix.ENOSYS},
		{"close_range", "close_range", unix.SYS_CLOSE_RANGE, unix.ENOSYS},
	} {
		t.Run(c.call, func(t *testing.T) {
			doctor, run := harness.TandemCmd(t, "doctor"), harness.Cmd(threaded)
			doctor.Caller = []string{deny, fmt.Sprint(c.number), fmt.Sprint(int(c.errno))}
			requireNotReady(doctor.Native(t), c.subject, c.call)
			run.Caller = doctor.Caller
			r := run.Run(t).Ended(harness.StatusFailed).Said("tandem doctor")
			r.Require(!strings.Contains(r.Stderr, "goroutine"), "tandem crashed")
		})
	}
}

func TestDoctorUnderYama(t *testing.T) {
	// The setting is a stand-in, on a file system that only this namespace sees.
	doctor := harness.TandemCmd(t, "doctor")
	doctor.Caller = []string{"unshare", "--map-root-user", "--mount", "sh", "-ec",
		`mount -t tmpfs none /proc/sys/kernel; mkdir /proc/sys/kernel/yama; echo 3 >/proc/sys/kernel/yama/ptrace_scope; exec "$@"`, "sh"}
	requireNotReady(doctor.Native(t), "Yama", "ptrace_scope=1")
}

func TestDoctorWithForeignProc(t *testing.T) {
	doctor := harness.TandemCmd(t, "doctor")
	doctor.Caller = strings.Fields("unshare --map-root-user --pid --fork")
	requireNotReady(doctor.Native(t), "/proc", "mount")
}
