package report_test

import (
	"bytes"
	"encoding/json"
	"errors"
	"os"
	"reflect"
	"strconv"
	"strings"
	"testing"
	"unicode/utf8"

	"tandem/internal/report"
)

func leak() *report.Report {
	return &report.Report{
		Outcome: report.Diverged, ExitCode: report.StatusDiverged, Replicas: 2,
		Agent: "secure-woc", Policy: "strict", Diversity: "full", Weakened: []string{"a <weakening>"},
		Stats: report.Stats{Processes: 1, Threads: 5, CallsMonitored: 412, CallsInProcess: 9120, SyncOps: 88231},
		Divergence: &report.Divergence{
			Kind: report.Data, Syscall: "write", Summary: "write(1) would send different bytes",
			Details: []string{"offset 4 of 8"}, Cause: "It is a leak.", Next: "mend it",
			Program: "server", Thread: 2, Before: []string{"read(5) = 19", "close(5) = 0"},
			Replicas: []report.Replica{
				{PID: 10, TID: 12, State: "called write(1)", Backtrace: []report.Frame{
					{Function: "write", Module: "libc.so.6", Offset: 0xf8340},
					{Function: "send_reply", Module: "server", Offset: 0x1200, File: "server.c", Line: 88, Inlined: true},
					{Module: "server", Offset: 0x1200, Guessed: true},
				}},
				{PID: 11, TID: 13, State: "got SIGSEGV", Backtrace: []report.Frame{{Offset: 0x4141}}},
			},
		},
	}
}

func stored(t *testing.T, r *report.Report) []byte {
	t.Helper()
	var out bytes.Buffer
	if err := r.WriteJSON(&out); err != nil {
		t.Fatal(err)
	}
	return out.Bytes()
}

func decoded(t *testing.T, raw []byte) map[string]any {
	t.Helper()
	var tree map[string]any
	if err := json.Unmarshal(raw, &tree); err != nil {
		t.Fatal(err)
	}
	return tree
}

// includes reports whether a JSON value is equal to an older one, but for added fields.
func includes(now, old any) bool {
	switch old := old.(type) {
	case map[string]any:
		fields, _ := now.(map[string]any)
		for key, value := range old {
			if !includes(fields[key], value) {
				return false
			}
		}
		return true
	case []any:
		items, ok := now.([]any)
		ok = ok && len(items) == len(old)
		for i := 0; ok && i < len(old); i++ {
			ok = includes(items[i], old[i])
		}
		return ok
	}
	return reflect.DeepEqual(now, old)
}

// The fixture is what readers of version 1 rely on. A change that needs it edited needs a new version.
func TestJSONKeepsVersion1(t *testing.T) {
	fixture, err := os.ReadFile("testdata/version1.json")
	if err != nil {
		t.Fatal(err)
	}
	if got := stored(t, leak()); !includes(decoded(t, got), decoded(t, fixture)) {
		t.Errorf("got %s\nwant every field of %s", got, fixture)
	}
}

func TestJSONOfCleanRun(t *testing.T) {
	tree := decoded(t, stored(t, &report.Report{Outcome: report.Exited}))
	if !reflect.DeepEqual(tree["weakened"], []any{}) || tree["exit_code"] != 0.0 {
		t.Errorf("want an empty list of weakenings and exit code 0, got %v", tree)
	}
	for _, key := range []string{"divergence", "signal", "message"} {
		if _, ok := tree[key]; ok {
			t.Errorf("want no %s", key)
		}
	}
}

func TestFailReplacesTheOutcome(t *testing.T) {
	r := &report.Report{Outcome: report.Signaled, ExitCode: report.StatusSignaled + 9, Signal: 9}
	r.Fail(errors.New("no room"))
	tree := decoded(t, stored(t, r))
	if tree["outcome"] != "error" || tree["exit_code"] != 125.0 || tree["message"] != "no room" || tree["signal"] != nil {
		t.Errorf("got %v", tree)
	}
}

func TestText(t *testing.T) {
	const want = `replicas diverged: write(1) would send different bytes
  offset 4 of 8
  It is a leak.
  server, thread 2, replica 0: called write(1)
    #0 write      libc.so.6+0xf8340
    #1 send_reply server.c:88
    #2            server+0x1200 (a guess)
  server, thread 2, replica 1: got SIGSEGV
    #0  0x4141
  before that: read(5) = 19, close(5) = 0
  next: mend it`
	if got := leak().Divergence.Text(); got != want {
		t.Errorf("got\n%s\nwant\n%s", got, want)
	}
}

func TestEscape(t *testing.T) {
	for name, want := range map[string]string{
		"":                 "",
		"std::vector<T> é": "std::vector<T> é",
		"\x1b[2J":          `"\x1b[2J"`,
		"a\ntandem: fine":  `"a\ntandem: fine"`,
		"\u009b2J":         `"\u009b2J"`,
		"\u202eexe.txt":    `"\u202eexe.txt"`,
		"\xff\x00\x7f":     `"\xff\x00\x7f"`,
	} {
		if got := report.Escape(name); got != want {
			t.Errorf("Escape(%q) = %s, want %s", name, got, want)
		}
	}
}

func FuzzEscape(f *testing.F) {
	f.Add("plain")
	f.Add("\x1b]0;\"\\\xc2\a")
	f.Fuzz(func(t *testing.T, name string) {
		escaped := report.Escape(name)
		if !utf8.ValidString(escaped) || strings.ContainsFunc(escaped, func(r rune) bool { return !strconv.IsPrint(r) }) {
			t.Fatalf("%q is not printable", escaped)
		}
		if back, _ := strconv.Unquote(escaped); escaped != name && back != name {
			t.Fatalf("%s has lost some of %q", escaped, name)
		}
		if got := decoded(t, stored(t, &report.Report{Message: escaped}))["message"]; name != "" && got != escaped {
			t.Fatalf("JSON turns %q into %q", escaped, got)
		}
	})
}
