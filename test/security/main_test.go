// Package security_test proves what tandem detects, and that a replica has no way around it.
//
// Its programs stand in for memory bugs by taking a number from their input. Their only harm is a
// file named "marker" in a scratch folder. Each test first shows that harm without tandem.
package security_test

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"

	"tandem/internal/tracee"
	"tandem/test/harness"
)

func TestMain(m *testing.M) { harness.Main(m) }

func compile(t *testing.T, name string, flags ...string) string {
	t.Helper()
	return harness.Compile(t, "testdata/"+name+".c", flags...)
}

// A run is a started program that has asked for a number.
type run struct {
	*harness.Process
	t *testing.T
	// asker is the process that asks, which under tandem is a leader.
	asker tracee.TID
}

func awaitQuestion(t *testing.T, p *harness.Process) run {
	t.Helper()
	pid, err := strconv.Atoi(p.Await(" ready\n"))
	harness.Check(t, err)
	return run{p, t, tracee.TID(pid)}
}

// answer sends the number, and waits for the end. The result leaves out the question.
func (r run) answer(number uint64) harness.Result {
	r.t.Helper()
	r.Send(fmt.Sprintf("%x\n", number))
	result := r.Wait()
	_, result.Stdout, _ = strings.Cut(result.Stdout, " ready\n")
	return result
}

// followers returns tandem's children other than the asker: the followers of every process, and
// the first leader if a child asks.
func (r run) followers() (all []tracee.TID) {
	for _, pid := range harness.Children(r.Pid()) {
		if tracee.TID(pid) != r.asker {
			all = append(all, tracee.TID(pid))
		}
	}
	return all
}

// A role names one of two replicas.
type role string

const leader, follower role = "leader", "follower"

var roles = []role{leader, follower}

// replica finds a replica of a program that has one process.
func (r run) replica(which role) tracee.TID {
	if which == leader {
		return r.asker
	}
	return r.followers()[0]
}

// mappings returns those of a process's mappings that are wanted. There must be some.
func mappings(t *testing.T, pid tracee.TID, wanted func(tracee.Mapping) bool) []tracee.Mapping {
	t.Helper()
	all, err := pid.Mappings()
	harness.Check(t, err)
	found := slices.DeleteFunc(slices.Clone(all), func(m tracee.Mapping) bool { return !wanted(m) })
	if len(found) == 0 {
		t.Fatalf("process %d lacks a mapping that the test needs: %v", pid, all)
	}
	return found
}

func named(prefix string) func(tracee.Mapping) bool {
	return func(m tracee.Mapping) bool { return strings.HasPrefix(m.Name, prefix) }
}

func marked(r harness.Result) bool {
	info, err := os.Stat(filepath.Join(r.Dir, "marker"))
	return err == nil && (info.IsDir() || info.Size() > 0)
}

func requireHarm(t *testing.T, r harness.Result) harness.Result {
	t.Helper()
	return r.Succeeded().Require(marked(r), "want the marker")
}

func requireNoHarm(t *testing.T, r harness.Result) harness.Result {
	t.Helper()
	return r.Require(!marked(r), "the marker was made")
}

// requireEachLine requires some output, and that every line of it ends in a word.
func requireEachLine(t *testing.T, r harness.Result, word string) {
	t.Helper()
	r.Succeeded().Require(r.Stdout != "" && strings.Count(r.Stdout, " "+word+"\n") == strings.Count(r.Stdout, "\n"), "want %q on each line", word)
}
