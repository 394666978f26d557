// Package calls_test makes every supported system call, natively and under tandem.
package calls_test

import (
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"tandem/internal/calls"
	"tandem/test/harness"
)

const programs = "testdata/*.c"

func TestMain(m *testing.M) { harness.Main(m) }

func TestCallsMatchNative(t *testing.T) {
	harness.ForEachSource(t, programs, func(t *testing.T, source string) {
		program := harness.Cmd(harness.Compile(t, source))
		program.MatchesNative(t, 30)
		program.With("--replicas", "3").MatchesNative(t, 10)
		harness.Cmd(harness.Compile(t, source, "-include", harness.Abs(t, "../testdata/threaded.h"))).MatchesNative(t, 30)
	})
}

func TestEverySupportedRowHasACase(t *testing.T) {
	harness.IgnoresPolicy(t)
	sources, err := filepath.Glob(programs)
	harness.Check(t, err)
	rows := calls.Rows()
	seen := map[*calls.Row]bool{}
	for _, source := range sources {
		// The strict policy refuses shared file mappings, which some rows need.
		trace := filepath.Join(t.TempDir(), "trace")
		harness.Cmd(harness.Compile(t, source)).With("--trace", trace, "--policy", "balanced").Run(t)
		for line := range strings.Lines(harness.ReadFile(t, trace)) {
			seen[rowOf(line, rows)] = true
		}
	}
	for _, row := range rows {
		if row.Who != calls.Absent && row.Who != calls.Refused && !seen[row] {
			t.Errorf("no program in testdata got as far as %s %s", row.Name, row.Command)
		}
	}
}

var (
	quoted   = regexp.MustCompile(`"(\\.|[^"\\])*"`)
	callName = regexp.MustCompile(`(\w+)\(`)
	word     = regexp.MustCompile(`\w+`)
)

// rowOf returns the row of the call in a line of the trace. A row for all other commands
// comes after those that name theirs.
func rowOf(line string, rows []*calls.Row) *calls.Row {
	line = quoted.ReplaceAllString(line, "")
	name, words := callName.FindStringSubmatch(line), word.FindAllString(line, -1)
	missing := func(command string) bool { return !slices.Contains(words, command) }
	for _, row := range rows {
		if name != nil && row.Name == name[1] && !slices.ContainsFunc(strings.Fields(row.Command), missing) {
			return row
		}
	}
	return nil
}

func TestStaleValuesDivergeWhereTheyAreRead(t *testing.T) {
	program := harness.Compile(t, "testdata/controls/leak.c")
	for _, call := range []string{"write", "writev", "lseek", "poll", "sendmsg", "connect"} {
		t.Run(call, func(t *testing.T) {
			harness.Cmd(program, call).Native(t).Succeeded()
			result := harness.Cmd(program, call).Run(t)
			result.Require(result.Diverged().Syscall == call, "want a divergence in %s", call)
		})
	}
}

// rawCall returns a command that makes one call. The tests give it only arguments with which
// the call would do nothing, if it did run.
func rawCall(t *testing.T, words []int) harness.Command {
	command := harness.Cmd(harness.Compile(t, "testdata/controls/call.c"))
	for _, word := range words {
		command.Args = append(command.Args, strconv.Itoa(word))
	}
	return command
}

func TestAbsentCallsFail(t *testing.T) {
	for errno, words := range map[string][]int{
		"ENOSYS":     {unix.SYS_IO_URING_SETUP},
		"EINTR":      {unix.SYS_RESTART_SYSCALL},
		"EOPNOTSUPP": {unix.SYS_IOCTL, 1, unix.SIOCETHTOOL},
	} {
		rawCall(t, words).Run(t).Succeeded().Printed(errno + "\n").Silent()
	}
}

func TestUnknownAndDeclinedRequestsFailWithOneNotice(t *testing.T) {
	for _, c := range []struct {
		errno, notice string
		words         []int
	}{
		{"ENOSYS", "syscall_999 gets ENOSYS", []int{999}},
		{"ENOTTY", "ioctl 0x1234 gets ENOTTY", []int{unix.SYS_IOCTL, 1, 0x1234}},
		{"ENOPROTOOPT", "setsockopt SOL_TCP 0xe gets", []int{unix.SYS_SETSOCKOPT, 3, unix.SOL_TCP, unix.TCP_MD5SIG}},
		{"EINVAL", "fcntl 0x270f gets", []int{unix.SYS_FCNTL, 1, 9999}},
		{"EINVAL", "prctl 0x270f gets", []int{unix.SYS_PRCTL, 9999}},
		{"EPERM", "another process", []int{unix.SYS_PIDFD_GETFD, -1, -1}},
		{"EPERM", "namespace", []int{unix.SYS_CLONE, unix.CLONE_NEWUSER}},
	} {
		socket, err := unix.Socket(unix.AF_INET, unix.SOCK_STREAM|unix.SOCK_CLOEXEC, 0)
		harness.Check(t, err)
		twice := harness.Cmd(append([]string{"sh", "-c", `"$@"; "$@"`, "sh"}, rawCall(t, c.words).Args...)...)
		twice.Files = []*os.File{os.NewFile(uintptr(socket), "socket")}
		r := twice.Run(t).Succeeded().Printed(strings.Repeat(c.errno+"\n", 2)).Said(c.notice)
		r.Require(strings.Count(r.Stderr, "\n") == 1 && len(r.Report().Declined) == 1, "want one notice, and one entry in the report")
		twice.Files[0].Close()
	}
	rawCall(t, []int{unix.SYS_IOCTL, -1, 0x1234}).Run(t).Printed("EBADF\n").Silent()
}

func TestRefusedCallsStopTheRun(t *testing.T) {
	for reason, words := range map[string][]int{"x32": {1<<30 | unix.SYS_GETPID}, "another process": {unix.SYS_PTRACE, -1}} {
		rawCall(t, words).Run(t).Ended(harness.StatusFailed).Said(reason).Printed("")
	}
}
