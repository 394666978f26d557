// Package differential makes up calls from the table's rows, and requires that they have the same results, and
// leave the same in memory, natively and under tandem.
package differential

import (
	"flag"
	"fmt"
	"math/rand/v2"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"tandem/internal/calls"
	"tandem/test/harness"
)

var rows = flag.String("rows", "", "call only the rows whose names start so")
var seed = flag.Uint64("seed", 1, "the first seed")

func TestMain(m *testing.M) { harness.Main(m) }

// run returns what came of each example. In its namespaces, no call can reach the machine.
func run(t *testing.T, start harness.Starter, examples []example, mode string, flags ...string) []string {
	t.Helper()
	var script strings.Builder
	for _, e := range examples {
		fmt.Fprintln(&script, e)
	}
	command := harness.Program(t, "caller", harness.WriteFile(t, t.TempDir(), "script", []byte(script.String())), mode).With(flags...)
	// The ids that a small number could name are used up, so that none is tandem's.
	command.Caller = append(strings.Fields("unshare --map-root-user --pid --fork --mount-proc --net --ipc --uts sh -c"), `for _ in $(seq 64); do (:); done; "$@"; exit`, "sh")
	command.Deadline = 2*time.Minute + time.Duration(len(examples))*time.Second/4 // Each is a process.
	r := start(command, t).Wait()
	outcomes := strings.Split(r.Stdout, "\n")
	done := len(outcomes) - 1
	if r.Status == 0 && done == len(examples) {
		return outcomes[:done]
	}
	if r.Status != harness.StatusDiverged && r.Status != harness.StatusFailed || done == len(examples) {
		t.Fatal(r)
	}
	// The outcome of the call that has ended the run is its message, and the other calls still get their turn.
	outcomes[done] = "status: " + r.Stderr[max(0, strings.LastIndex(r.Stderr, "tandem: ")):]
	return append(outcomes, run(t, start, examples[done+1:], mode, flags...)...)
}

func returned(outcome string) bool {
	return outcome != "waits" && !strings.HasPrefix(outcome, "status")
}
func succeeded(outcome string) bool { return returned(outcome) && outcome[0] != '-' }

// findOrdinary returns a call for each row: one that succeeds if that can be found, or else one that returns.
func findOrdinary(t *testing.T, random *rand.Rand, routes []calls.Route) (found []example) {
	returning := map[*calls.Row]example{}
	for _, tries := range []int{2, 6, 12} {
		var tried []example
		for _, route := range routes {
			for range tries {
				tried = append(tried, makeUp(random, route))
			}
		}
		for i, outcome := range run(t, harness.Command.StartNative, tried, "probe") {
			at := slices.IndexFunc(routes, func(r calls.Route) bool { return r.Row == tried[i].Row })
			if at >= 0 && succeeded(outcome) {
				found, routes = append(found, tried[i]), slices.Delete(routes, at, at+1)
			} else if returned(outcome) {
				returning[tried[i].Row] = tried[i]
			}
		}
	}
	t.Logf("%d rows have a call that succeeds, and %d only calls that fail", len(found), len(routes))
	for _, route := range routes {
		if e, ok := returning[route.Row]; ok {
			found = append(found, e)
		} else if !mayOnlyWait(route.Row) {
			t.Errorf("no call of %s has returned; give it hints, or say why it is left out", nameOf(route.Row))
		}
	}
	return found
}

// mayOnlyWait reports whether the row is one whose plain calls mostly wait. Its edges do not.
func mayOnlyWait(row *calls.Row) bool { return row.Name == "rt_sigsuspend" }

// gist is what two outcomes of a varying call have in common: its error, or else how much of each buffer it has changed.
func gist(outcome string) (failure string, extents []int) {
	words := strings.Fields(outcome)
	for _, buffer := range words[1:] {
		extents = append(extents, len(strings.TrimRight(buffer, "."))/2)
	}
	if succeeded(outcome) {
		return "", extents
	}
	return words[0], extents
}

func alike(row *calls.Row, native, got string) bool {
	if native == got || !isIn(varying, row) || !returned(got) || !returned(native) {
		return native == got
	}
	const chance = 8         // bytes at the end may look like filler, or be padding that the monitor has cleared
	const margin, few = 8, 2 // a buffer is shown after a margin, and so few bytes may all look like filler
	nativeFailure, nativeExtents := gist(native)
	failure, extents := gist(got)
	return failure == nativeFailure && slices.EqualFunc(extents, nativeExtents, func(a, b int) bool {
		return max(a-b, b-a) <= chance || max(a, b) <= margin+few
	})
}

func TestCallsAnswerAsNatively(t *testing.T) {
	edges, next := 1, *seed
	if harness.Soaking() {
		edges = 4
	}
	harness.Repeat(t, 3, func(t *testing.T) {
		random := rand.New(rand.NewPCG(next, 0))
		t.Logf("seed %d", next)
		next++
		var routes []calls.Route
		for i, route := range calls.Routes(harness.ABI()) {
			if who := route.Row.Who; who != calls.Absent && who != calls.Refused && !isIn(leftOut, route.Row) && strings.HasPrefix(nameOf(route.Row), *rows) && harness.Sampled(i) {
				routes = append(routes, route)
			}
		}
		examples := findOrdinary(t, random, routes)
		for _, e := range examples {
			for range edges {
				examples = append(examples, e.toEdge(random))
			}
		}
		var kept []example
		for i, outcome := range run(t, harness.Command.StartNative, examples, "probe") {
			if outcome != "waits" && !examples[i].limitsProcessorTime() {
				kept = append(kept, examples[i])
			}
		}
		for m, mode := range [][]string{{"cold"}, {"hot"}, {"hot", "--agent", "serial"}} {
			var share []example // Outside a soak, each call is made in one mode.
			for i, e := range kept {
				if harness.Exhaustive() || i%3 == m {
					share = append(share, e)
				}
			}
			t.Run(strings.Join(mode, ""), func(t *testing.T) { compare(t, share, mode[0], mode[1:]...) })
		}
	})
}

func compare(t *testing.T, examples []example, mode string, flags ...string) {
	native := run(t, harness.Command.StartNative, examples, mode)
	for i, got := range run(t, harness.Command.Start, examples, mode, flags...) {
		if e := examples[i]; !alike(e.Row, native[i], got) && !e.hasBadBuffer(native[i], got) {
			t.Errorf("%s: %.1000v\nnatively: %.1000s\n     got: %.1000s", nameOf(e.Row), e, brief(native[i]), brief(got))
		}
	}
}

var longFiller = regexp.MustCompile(`\.{40,}`)

// brief gives the length of each long run of unchanged bytes in its place.
func brief(outcome string) string {
	return longFiller.ReplaceAllStringFunc(outcome, func(run string) string { return fmt.Sprintf("(%d)", len(run)/2) })
}

func TestListsNameRows(t *testing.T) {
	harness.IgnoresPolicy(t)
	for _, list := range []map[string]string{leftOut, varying} {
		for name := range list {
			if !slices.ContainsFunc(calls.Rows(), func(row *calls.Row) bool { return isIn(map[string]string{name: "listed"}, row) }) {
				t.Errorf("there is no row for %s", name)
			}
		}
	}
}
