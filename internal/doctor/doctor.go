// Package doctor finds out whether tandem works on this machine, by trying each thing it needs.
package doctor

import (
	"errors"
	"fmt"
	"iter"
	"os"

	"golang.org/x/sys/unix"

	"tandem/internal/sites"
	"tandem/internal/tracee"
)

// Verdict is how a check came out.
type Verdict string

// The verdicts.
const (
	Passed  Verdict = "ok"
	Limited Verdict = "note" // tandem works, with a limit
	Failed  Verdict = "FAIL"
)

// Finding is the result of one check.
type Finding struct {
	Verdict Verdict
	Subject string
	Detail  string
	Fix     string // empty if it passed
}

type check struct {
	subject string
	try     func() (detail string, err error)
	fix     string
	// optional means that a failure is only a limit, and basic that it makes later checks pointless.
	optional, basic bool
}

// oldestKernel brought close_range, the youngest of the features that tandem needs.
const oldestKernel = "5.9"

const allowCall = "use Linux " + oldestKernel + " or later, and have the container's or service's seccomp profile allow "

var checks = []check{
	{subject: "kernel", try: kernel},
	{subject: "/proc", try: works("shows this PID namespace", tracee.CheckProc), basic: true,
		fix: "mount -t proc proc /proc"},
	{subject: "Yama", try: yama, basic: true,
		fix: "sysctl kernel.yama.ptrace_scope=1; if it is 3, set that in /etc/sysctl.d and reboot"},
	{subject: "ptrace", try: onChild("can trace a child", func(tracee.TID, *tracee.Regs) error { return nil }), basic: true,
		fix: "run outside any debugger; allow ptrace in the seccomp, AppArmor or SELinux profile (systemd: SystemCallFilter=ptrace)"},
	{subject: "seccomp", try: works("can hand calls to a tracer", tracee.ProbeSeccomp),
		fix: "use a kernel with CONFIG_SECCOMP_FILTER, and allow seccomp (systemd: SystemCallFilter=seccomp)"},
	{subject: "memory", try: onChild("can read and write a child's data", tracee.ProbeMemory),
		fix: "use a kernel with CONFIG_CROSS_MEMORY_ATTACH, and allow process_vm_readv and process_vm_writev"},
	{subject: "patching", try: onChild("can write a child's code", tracee.ProbeCode),
		fix: "mount /proc writable, and boot with proc_mem.force_override=ptrace or always"},
	{subject: "pidfd_getfd", try: onChild("can borrow a child's descriptor", tracee.ProbeBorrowing),
		fix: allowCall + "pidfd_open and pidfd_getfd (Docker: --cap-add SYS_PTRACE)"},
	{subject: "memfd_create", try: works("can make shared memory", sharedMemory), fix: allowCall + "memfd_create"},
	{subject: "close_range", try: works("is there", tracee.ProbeCloseRange), fix: allowCall + "close_range"},
	{subject: "restart", try: works("can resume an interrupted wait", tracee.ProbeRestart), fix: allowCall + "restart_syscall"},
	{subject: "privileges", try: privileges, optional: true,
		fix: "start as the program's final user, or give tandem CAP_SYS_PTRACE, CAP_KILL and CAP_DAC_OVERRIDE"},
	{subject: "i386", try: works("can run 32-bit programs", runs32), optional: true,
		fix: "for those, use a kernel with CONFIG_IA32_EMULATION, boot with ia32_emulation=1, and have any seccomp profile allow their calls"},
	{subject: "site cache", try: siteCache, optional: true,
		fix: "set XDG_CACHE_HOME to a writable folder"},
	{subject: "threads", try: threadsAgree, fix: fixSelfTest},
	{subject: "detection", try: leakIsStopped, fix: fixSelfTest},
}

const fixSelfTest = "mend any failure above, and check the limits on processes, memory and file size (ulimit -a); otherwise report this output as a bug"

// Examine makes each check in turn, up to a failure that leaves nothing more to learn.
func Examine() iter.Seq[Finding] {
	return func(yield func(Finding) bool) {
		for _, c := range checks {
			detail, err := c.try()
			found := Finding{Verdict: Passed, Subject: c.subject, Detail: detail}
			if err != nil {
				found.Verdict, found.Detail, found.Fix = Failed, err.Error(), c.fix
				if c.optional {
					found.Verdict = Limited
				}
			}
			if !yield(found) || err != nil && c.basic {
				return
			}
		}
	}
}

func works(detail string, probe func() error) func() (string, error) {
	return func() (string, error) { return detail, probe() }
}

func onChild(detail string, probe func(tracee.TID, *tracee.Regs) error) func() (string, error) {
	return works(detail, func() error { return tracee.Probe(probe) })
}

// kernel judges nothing: vendors add features to old kernels, and sandboxes take them from new ones.
func kernel() (string, error) {
	var name unix.Utsname
	err := unix.Uname(&name)
	return fmt.Sprintf("Linux %s; tandem needs the features of %s", unix.ByteSliceToString(name.Release[:]), oldestKernel), err
}

func yama() (string, error) {
	switch scope := tracee.YamaScope(); {
	case scope == "":
		return "not in this kernel", nil
	case scope == "3" || scope == "2" && !tracee.CanTraceOtherUsers():
		return "", errors.New("kernel.yama.ptrace_scope is " + scope + ", which forbids tracing a child")
	default:
		return "kernel.yama.ptrace_scope is " + scope, nil
	}
}

func sharedMemory() error {
	file, err := tracee.NewMemory("tandem", 0)
	if err != nil {
		return err
	}
	return file.Close()
}

func privileges() (string, error) {
	switch {
	case tracee.CanTraceOtherUsers():
		return "can follow a program that changes user", nil
	case os.Geteuid() == 0:
		return "", errors.New("this root lacks capabilities, so it cannot follow a program that changes user")
	}
	return "none needed", nil
}

func siteCache() (string, error) {
	const cost = "each run will scan its libraries again"
	dir := sites.DefaultCacheDir()
	if dir == "" {
		return "", errors.New("there is no HOME, so " + cost)
	}
	err := os.MkdirAll(dir, 0o700)
	if err == nil {
		err = unix.Access(dir, unix.W_OK)
	}
	if err != nil {
		return "", fmt.Errorf("cannot write to %s, so %s: %w", dir, cost, err)
	}
	return dir, nil
}
