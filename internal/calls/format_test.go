package calls

import (
	"bytes"
	"strings"
	"testing"

	"tandem/internal/guest/sys"

	"golang.org/x/sys/unix"
)

func TestFormat(t *testing.T) {
	const cwd = 1<<32 + unix.AT_FDCWD
	for _, test := range []struct {
		example
		full, brief string
	}{
		{example{sys.Write, func(f *fake) []uint64 { return []uint64{1, f.put([]byte("hi\n\x1b\"\xff")), 6} }},
			`write(1, "hi\n\x1b\"\xff", 6)`, "write(1)"},
		{example{sys.Write, func(f *fake) []uint64 { return []uint64{1, f.put(bytes.Repeat([]byte("a"), 999)), 999} }},
			`write(1, "` + strings.Repeat("a", shownBytes) + `"..., 999)`, "write(1)"},
		{example{sys.Write, func(*fake) []uint64 { return []uint64{1, 0x10, 3} }}, "write(1, 0x10, 3)", "write(1)"},
		{example{sys.Openat, func(f *fake) []uint64 { return []uint64{cwd, f.put([]byte("/a\x00b")), unix.O_CLOEXEC} }},
			`openat(AT_FDCWD, "/a", O_RDONLY|O_CLOEXEC)`, `openat("/a")`},
		{example{sys.Setsockopt, func(*fake) []uint64 { return []uint64{3, unix.SOL_TCP, unix.TCP_CORK, 0, 4} }},
			"setsockopt(3, SOL_TCP, TCP_CORK, NULL, 4)", "setsockopt(3, SOL_TCP, TCP_CORK)"},
		{example{sys.Kill, func(*fake) []uint64 { return []uint64{1<<32 - 7, 15} }}, "kill(-7, SIGTERM)", "kill()"},
		{example{999, func(*fake) []uint64 { return nil }}, "syscall_999(...)", "syscall_999()"},
		{agreeing["anonymous mmap"], "mmap(1, PROT_NONE, MAP_ANONYMOUS, 0)", "mmap()"},
		{agreeing["inet address"], "connect(3, 1.0.0.0:20480, 16)", "connect(3)"},
		{agreeing["poll"], "poll([{3, 0x1}, {4, 0x1}], 2, 0)", "poll()"},
		{agreeing["execve"], `execve("x", ["y"], NULL)`, `execve("x")`},
	} {
		row, calls := build(test.nr, 1, test.arguments)
		if full, brief := row.Format(&calls[0]), row.Brief(&calls[0]); full != test.full || brief != test.brief {
			t.Errorf("got %s and %s\nwant %s and %s", full, brief, test.full, test.brief)
		}
	}
}

func TestResultString(t *testing.T) {
	for res, want := range map[Result]string{
		3: "3", -2: "-1 ENOENT", -512: "-1 ERESTARTSYS", -4095: "-1 errno 4095", 1 << 40: "0x10000000000",
	} {
		if got := res.String(); got != want {
			t.Errorf("got %s, want %s", got, want)
		}
	}
}
