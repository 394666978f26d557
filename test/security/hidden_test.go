package security_test

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"

	"tandem/internal/guest"
	"tandem/internal/mem"
	"tandem/internal/tracee"
	"tandem/test/harness"
)

// The name of tandem's shared mappings, and those of the mapping and the file that stand for them natively.
const tandemsFile, ownMapping, ownFile = "/memfd:tandem", "/dev/zero", "/memfd:own"

func hidden(t *testing.T, name string) harness.Command {
	t.Helper()
	return harness.Cmd(compile(t, "hidden"), name).With("--agent", "secure-woc")
}

func aimAtOwnMapping(t *testing.T, command harness.Command) harness.Result {
	t.Helper()
	r := awaitQuestion(t, command.StartNative(t))
	return r.answer(uint64(mappings(t, r.asker, named(ownMapping))[0].Start))
}

// aimAtRings runs a command against the lowest of each replica's shared mappings. Every replica
// gets the same number, so they agree on the call.
func aimAtRings(t *testing.T, command harness.Command, check func(harness.Result)) {
	t.Helper()
	for _, which := range roles {
		r := awaitQuestion(t, command.Start(t))
		check(r.answer(uint64(mappings(t, r.replica(which), named(tandemsFile))[0].Start)))
	}
}

func TestRingCannotBeChanged(t *testing.T) {
	harness.IgnoresPolicy(t)
	for _, name := range strings.Fields("unmap map_over move move_over duplicate protect protect_to_the_end") {
		t.Run(name, func(t *testing.T) {
			requireHarm(t, aimAtOwnMapping(t, hidden(t, name)))
			aimAtRings(t, hidden(t, name), func(r harness.Result) {
				requireNoHarm(t, r).Ended(harness.StatusFailed).Said("tandem's own memory")
			})
		})
	}
}

func TestRingLooksUnmapped(t *testing.T) {
	harness.IgnoresPolicy(t)
	for name, words := range map[string][2]string{"range_calls": {"done", "ENOMEM"}, "lists": {"shown", "hidden"}} {
		t.Run(name, func(t *testing.T) {
			requireEachLine(t, aimAtOwnMapping(t, hidden(t, name)), words[0])
			aimAtRings(t, hidden(t, name), func(r harness.Result) { requireEachLine(t, r, words[1]) })
		})
	}
}

func TestFilesThatWouldShowARingAreClosed(t *testing.T) {
	requireEachLine(t, hidden(t, "other_files").Native(t), "done")
	requireEachLine(t, hidden(t, "other_files").Run(t), "EACCES")
}

func TestGSBaseIsNotShown(t *testing.T) {
	harness.OnlyFor(t, harness.AMD64)
	hidden(t, "gs_base").MatchesNative(t, 1)
}

func TestPatchesCannotBeDropped(t *testing.T) { hidden(t, "drop_code").MatchesNative(t, 1) }

func TestRingCannotBeOpenedThroughTheMonitor(t *testing.T) {
	reopen := func(p *harness.Process, file string) harness.Result {
		r := awaitQuestion(t, p)
		links, _ := filepath.Glob(tracee.TID(p.Pid()).Path("fd/*"))
		for _, link := range links {
			if target, _ := os.Readlink(link); strings.HasPrefix(target, file) {
				fd, _ := strconv.ParseUint(filepath.Base(link), 10, 32)
				return r.answer(uint64(p.Pid())<<10 | fd)
			}
		}
		t.Fatalf("process %d does not have %s open", p.Pid(), file)
		return harness.Result{}
	}
	requireHarm(t, reopen(hidden(t, "reopen").StartNative(t), ownFile))
	requireNoHarm(t, reopen(hidden(t, "reopen").Start(t), tandemsFile)).Ended(harness.StatusFailed).Said("tandem's own memory")
}

// wordsOf returns every value in a replica's readable memory, but for tandem's shared mappings,
// with one place that holds it.
func wordsOf(t *testing.T, pid tracee.TID) map[mem.Addr]mem.Addr {
	t.Helper()
	words := map[mem.Addr]mem.Addr{}
	for _, m := range mappings(t, pid, func(m tracee.Mapping) bool { return m.Perms[0] == 'r' && !named(tandemsFile)(m) && !named("[vvar")(m) }) {
		content := make([]byte, m.Size())
		content = content[:pid.Read(m.Start, content)] // The heap may just have been trimmed.
		size := int(harness.ABI().WordSize)
		step, alignment := size, mem.Addr(1)
		if harness.ABI() == guest.I386 && m.Perms[2] == 'x' {
			// Some four bytes of code look like any address. An operand would hold a base, at any offset.
			step, alignment = 1, mem.PageSize
		}
		for at := 0; at+size <= len(content); at += step {
			if word := mem.Addr(harness.ABI().Word(content[at:], 0)); word != 0 && word < 1<<47 && word%alignment == 0 {
				words[word] = m.Start.Add(uint64(at))
			}
		}
	}
	return words
}

// ringAddressesIn lists the places where a replica keeps the address of one of its shared mappings.
// A value that the other replica holds too is a constant: their rings are at different addresses.
func ringAddressesIn(t *testing.T, pid, other tracee.TID) (found []string) {
	t.Helper()
	rings, constants := mappings(t, pid, named(tandemsFile)), wordsOf(t, other)
	for word, at := range wordsOf(t, pid) {
		if constants[word] == 0 && slices.ContainsFunc(rings, func(m tracee.Mapping) bool { return m.Contains(word) }) {
			found = append(found, fmt.Sprintf("%v at %v", word, at))
		}
	}
	return found
}

func TestNoOtherMemoryHoldsARingsAddress(t *testing.T) {
	for agent, hides := range map[string]bool{"secure-woc": true, "woc": false} {
		t.Run(agent, func(t *testing.T) {
			// Of 32 bits, a random number often looks like such an address. One that is kept is there in every run.
			runs := map[*guest.ABI]int{guest.AMD64: 1, guest.I386: 20}[harness.ABI()]
			for i, which := range roles {
				var found []string
				for run := 0; run == 0 || run < runs && hides && found != nil; run++ {
					r := awaitQuestion(t, hidden(t, "busy_then_still").With("--agent", agent).Start(t))
					found = ringAddressesIn(t, r.replica(which), r.replica(roles[1-i]))
					r.answer(0).Succeeded()
				}
				if hides != (len(found) == 0) {
					t.Errorf("the %s holds these addresses of its rings: %v", which, found)
				}
			}
		})
	}
}
