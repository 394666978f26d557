package harness

import (
	"cmp"
	"os"
	"path/filepath"
	"slices"
	"testing"
	"time"
)

// defaultDeadline only tells a hang from slowness; it is far above any honest run.
const defaultDeadline = 2 * time.Minute

// systemPath finds Debian's programs, not those that a developer installed over them.
const systemPath = "/usr/sbin:/usr/bin:/sbin:/bin"

// A Command describes a program to run, natively or under tandem.
type Command struct {
	Args     []string      // the program and its arguments
	Flags    []string      // flags of "tandem run"
	Caller   []string      // a command, such as prlimit, that executes tandem or the program
	Env      []string      // added to a small fixed environment
	Dir      string        // the working folder; by default a new empty one for each run
	Files    []*os.File    // descriptors 3 and up
	Input    []byte        // standard input; if nil, it stays open for [Process.Send] until Wait
	Terminal bool          // give it a controlling terminal for all three streams
	Deadline time.Duration // when the run counts as hung; by default two minutes
}

// Cmd returns the command that runs a program with the given arguments.
func Cmd(args ...string) Command { return Command{Args: args} }

// TandemCmd returns the command that is the binary under test, with exactly the given arguments.
// It is for [Command.Native].
func TandemCmd(t testing.TB, args ...string) Command {
	t.Helper()
	return Cmd(append([]string{Tandem(t)}, args...)...)
}

// With returns c with more flags for "tandem run".
func (c Command) With(flags ...string) Command {
	c.Flags = slices.Concat(c.Flags, flags)
	return c
}

// Native runs c without tandem.
func (c Command) Native(t testing.TB) Result {
	t.Helper()
	return c.StartNative(t).Wait()
}

// Run runs c under tandem. The test fails if it hangs or leaves a process behind.
func (c Command) Run(t testing.TB) Result {
	t.Helper()
	return c.Start(t).Wait()
}

// StartNative starts c without tandem.
func (c Command) StartNative(t testing.TB) *Process {
	t.Helper()
	return start(t, c, c.Args, "")
}

// Start starts c under tandem.
func (c Command) Start(t testing.TB) *Process {
	t.Helper()
	report := filepath.Join(t.TempDir(), "report.json")
	run := []string{Tandem(t), "run", "--report", report}
	if policy := os.Getenv("TANDEM_POLICY"); policy != "" {
		run = append(run, "--policy", policy)
	}
	if agent := Agent(); agent != "" {
		run = append(run, "--agent", agent) // A command's own choice comes later, and so holds.
	}
	return start(t, c, slices.Concat(run, c.Flags, []string{"--"}, c.Args), report)
}

// Policy is the policy under test: $TANDEM_POLICY, or else tandem's default.
func Policy() string { return cmp.Or(os.Getenv("TANDEM_POLICY"), policies[0]) }

// MatchesNative requires c to succeed natively, and to print the same under tandem.
// The run under tandem is repeated soakRuns times in a soak.
func (c Command) MatchesNative(t *testing.T, soakRuns int) {
	t.Helper()
	native := c.Native(t).Succeeded()
	Repeat(t, soakRuns, func(t *testing.T) { c.Run(t).Matches(native) })
}

// CanDiverge is the control for a program whose replicas part only if their threads happen to
// run in different orders. Each run must succeed or diverge, and one of a few must diverge.
func (c Command) CanDiverge(t testing.TB) {
	t.Helper()
	const chances = 20
	for range chances {
		r := c.Run(t)
		if r.Status == StatusDiverged {
			r.Diverged()
			return
		}
		r.Succeeded()
	}
	t.Fatalf("%v did not diverge in %d runs, so it proves nothing", c.Args, chances)
}

// A Starter starts a command, either natively or under tandem.
type Starter func(Command, testing.TB) *Process

// BothWays runs a test once natively, to show that the test itself is right, and then
// under tandem, soakRuns times in a soak.
func BothWays(t *testing.T, soakRuns int, test func(t *testing.T, start Starter)) {
	t.Helper()
	t.Run("native", func(t *testing.T) { test(t, Command.StartNative) })
	t.Run("tandem", func(t *testing.T) {
		Repeat(t, soakRuns, func(t *testing.T) { test(t, Command.Start) })
	})
}

func (c Command) environment() []string {
	return append([]string{
		"PATH=" + systemPath,
		"HOME=" + scratch,
		"XDG_CACHE_HOME=" + siteCache(),
		"LANG=C.UTF-8",
		"TERM=xterm",
	}, c.Env...)
}

// findProgram looks name up on systemPath, unless it is a path already.
func findProgram(t testing.TB, name string) string {
	t.Helper()
	if filepath.Base(name) != name {
		return name
	}
	for _, dir := range filepath.SplitList(systemPath) {
		path := filepath.Join(dir, name)
		if _, err := os.Stat(path); err == nil {
			return path
		}
	}
	t.Fatalf("%s is not installed; run make deps", name)
	return ""
}

// siteCache is shared by all test packages, since scanning a large library takes seconds.
func siteCache() string {
	if root, err := moduleRoot(); err == nil {
		return filepath.Join(root, "build", "cache")
	}
	return filepath.Join(scratch, "cache")
}
