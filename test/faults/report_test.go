package faults

import (
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"
	"unicode/utf8"

	"tandem/test/harness"
)

// requireAccount checks that the text has all that a reader needs, for each replica.
func requireAccount(r harness.Result, words ...string) {
	r.Said(words...).Said("before that: ", "next: ").Diverged()
	r.Require(strings.Count(r.Stderr, "telling.c:") >= 2, "want a source line for each replica")
}

func TestReportNamesTheCause(t *testing.T) {
	harness.IgnoresPolicy(t)
	for how, words := range map[string][]string{
		"unaligned":  {"write(1) would send different bytes", "offset 24 of 64", "a heap address", "leaking a pointer", "--diversity code"},
		"hex":        {"a heap address"},
		"decimal":    {"a heap address"},
		"code":       {"a code or global address"},
		"dependence": {"lseek(-1): argument 2", "dependence on addresses", "--diversity code"},
	} {
		t.Run(how, func(t *testing.T) { requireAccount(program(t, "telling", how).Run(t).Printed(""), words...) })
	}
	t.Run("crash", func(t *testing.T) {
		p := program(t, "telling", "crash").Start(t)
		p.Await("ready\n")
		maps := harness.ReadFile(t, fmt.Sprintf("/proc/%d/maps", harness.Children(p.Pid())[0]))
		stack, _, _ := strings.Cut(maps[strings.LastIndexByte(maps[:strings.Index(maps, "[stack]")], '\n')+1:], "-")
		p.Send(stack + "\n")
		requireAccount(p.Wait(), "SIGSEGV", stack, "memory is corrupt", "-fsanitize=address")
	})
	t.Run("race", func(t *testing.T) {
		r := program(t, "racing").With("--diversity", "none").Run(t)
		r.Said("racing.c:", "has a race", "tandem learn").Diverged()
	})
}

func requirePrintable(t *testing.T, what, text string) {
	t.Helper()
	if !utf8.ValidString(text) || strings.ContainsFunc(text, func(r rune) bool { return r != '\n' && !strconv.IsPrint(r) }) {
		t.Errorf("%s is not safe to print: %q", what, text)
	}
	if !strings.Contains(text, "[2J") || strings.Contains(text, "\ntandem: forged") {
		t.Errorf("%s lacks the program's bytes, or has a line of theirs: %q", what, text)
	}
}

const hostileName = "a\x1b[2J\"\\\ntandem: forged\xff\u009b\u202e"

func TestOutputsAreEscapedAndPrivate(t *testing.T) {
	harness.IgnoresPolicy(t)
	dir := t.TempDir()
	// The names of the file, of its source and of a function are all the program's to choose.
	built := harness.ReadFile(t, harness.Compile(t, "testdata/telling.c"))
	built = strings.NewReplacer("telling.c", "\x1b[2J\n\xff\".c", "leak\x00", "\x1b[2J\x00").Replace(built)
	path := harness.WriteFile(t, dir, hostileName, []byte(built))
	// One file is new, and one was readable by all.
	report, trace := filepath.Join(dir, "report"), harness.WriteFile(t, dir, "trace", nil)
	r := harness.Cmd(path, "hex").With("--report", report, "--trace", trace).Run(t).Ended(harness.StatusDiverged)
	requirePrintable(t, "the message", r.Stderr)
	for _, output := range []string{report, trace} {
		requirePrintable(t, output, harness.ReadFile(t, output))
		if info, err := os.Stat(output); err != nil || info.Mode().Perm() != 0o600 {
			t.Errorf("%s is not private: %v, %v", output, info.Mode(), err)
		}
	}
	var parsed harness.Report
	harness.Check(t, json.Unmarshal([]byte(harness.ReadFile(t, report)), &parsed))
	for _, replica := range parsed.Divergence.Replicas {
		requirePrintable(t, "a parsed backtrace", fmt.Sprint(replica.Backtrace))
	}
}

func TestRefusalIsEscaped(t *testing.T) {
	harness.IgnoresPolicy(t)
	path := harness.WriteFile(t, t.TempDir(), hostileName, []byte(harness.ReadFile(t, "/bin/true")))
	harness.Check(t, os.Chmod(path, 0o755|os.ModeSetuid))
	requirePrintable(t, "the message", harness.Cmd(path).Run(t).Ended(harness.StatusFailed).Stderr)
	requirePrintable(t, "the message", harness.Cmd(path+".absent").Run(t).Ended(harness.StatusNotFound).Stderr)
}
