package harness

import (
	"os"
	"runtime"
	"strconv"
	"testing"
	"time"
)

// Soaking reports whether $TANDEM_SOAK asks for the long form of each test.
func Soaking() bool { return os.Getenv("TANDEM_SOAK") != "" }

// Repeat runs a test once, or soakRuns times if $TANDEM_SOAK is set, or $TANDEM_RUNS
// times. Every run must pass; the failures are counted, so that a rate can be read off.
func Repeat(t *testing.T, soakRuns int, test func(t *testing.T)) {
	t.Helper()
	runs := 1
	if text := os.Getenv("TANDEM_RUNS"); text != "" {
		var err error
		if runs, err = strconv.Atoi(text); err != nil || runs < 1 {
			t.Fatalf("TANDEM_RUNS is %q, want a positive number", text)
		}
	} else if Soaking() {
		runs = soakRuns
	}
	if runs == 1 {
		test(t)
		return
	}
	// Each hang costs a whole deadline, and more examples of it teach nothing.
	const enoughFailures = 5
	done, failed := 0, 0
	for ; done < runs && failed < enoughFailures; done++ {
		if !t.Run("run"+strconv.Itoa(done+1), test) {
			failed++
		}
	}
	t.Logf("%s: %d of %d runs passed", t.Name(), done-failed, done)
}

// Duration returns how long to keep up a load: brief, or soak if $TANDEM_SOAK is set, or
// else $TANDEM_DURATION.
func Duration(t testing.TB, brief, soak time.Duration) time.Duration {
	t.Helper()
	if text := os.Getenv("TANDEM_DURATION"); text != "" {
		duration, err := time.ParseDuration(text)
		Check(t, err)
		return duration
	}
	if Soaking() {
		return soak
	}
	return brief
}

// occupyCoresIfAsked spins on every core if $TANDEM_BUSY is set, so that replicas are
// preempted at points that an idle machine never shows.
func occupyCoresIfAsked() {
	if os.Getenv("TANDEM_BUSY") == "" {
		return
	}
	runtime.GOMAXPROCS(2 * runtime.NumCPU()) // the tests themselves must still get a turn
	for range runtime.NumCPU() {
		go func() {
			for spins := 0; ; spins++ {
			}
		}()
	}
}
