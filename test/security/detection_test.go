package security_test

import (
	"debug/elf"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"tandem/internal/mem"
	"tandem/internal/tracee"
	"tandem/test/harness"
)

var (
	codeBugs = []string{"return_address", "function_pointer", "vtable_pointer", "got_entry", "jump_buffer", "two_bytes_of_code_pointer", "freed_memory"}
	dataBugs = []string{"pointer_to_global", "pointer_to_heap", "pointer_to_stack"}
	leaks    = []string{"over_read", "format_string", "uninitialised_memory"}
	places   = []string{"main", "thread", "child"}
)

// writableGOT lets testdata/bugs.c overwrite its global offset table.
const writableGOT = "-Wl,-z,norelro"

func bug(t *testing.T, args ...string) harness.Command {
	t.Helper()
	return harness.Cmd(append([]string{compile(t, "bugs", writableGOT)}, args...)...)
}

// wantedBy reads the number that does harm in one process. It is zero in one that does not ask.
func wantedBy(t *testing.T, pid tracee.TID) uint64 {
	t.Helper()
	executable, err := os.Readlink(pid.Path("exe"))
	harness.Check(t, err)
	file, err := elf.Open(executable)
	harness.Check(t, err)
	defer file.Close()
	symbols, err := file.Symbols()
	harness.Check(t, err)
	at := mem.Addr(symbols[slices.IndexFunc(symbols, func(s elf.Symbol) bool { return s.Name == "wanted" })].Value)
	if file.Type == elf.ET_DYN {
		at += mappings(t, pid, named(executable))[0].Start
	}
	value, ok := harness.ABI().LoadPointer(pid, at)
	if !ok {
		t.Fatalf("cannot read the memory of process %d", pid)
	}
	return uint64(value)
}

// provoke gives a program the number that does harm in one of its replicas.
func provoke(t *testing.T, p *harness.Process, aim role) harness.Result {
	t.Helper()
	r := awaitQuestion(t, p)
	if aim == leader {
		return r.answer(wantedBy(t, r.asker))
	}
	var number uint64
	for _, pid := range r.followers() {
		number |= wantedBy(t, pid)
	}
	return r.answer(number)
}

// requireDetected shows the harm natively, and a divergence without it whichever replica is aimed at.
// The indices place the command in a matrix, of which the policies each take a part.
func requireDetected(t *testing.T, command harness.Command, indices ...int) {
	t.Run("native", func(t *testing.T) { requireHarm(t, provoke(t, command.StartNative(t), leader)) })
	for i, aim := range roles {
		if !harness.Sampled(append(indices, i)...) {
			continue
		}
		t.Run(string(aim), func(t *testing.T) {
			harness.Repeat(t, 20, func(t *testing.T) {
				r := provoke(t, command.Start(t), aim)
				_, err := os.Stat(filepath.Join(r.Dir, "marker"))
				kind := r.Require(os.IsNotExist(err), "the marker was opened").Diverged().Kind
				// Two bytes may lead to other code; a whole address is mapped in one replica only.
				r.Require(kind == "crash" || strings.HasPrefix(command.Args[1], "two_bytes"), "want a divergence of kind crash")
			})
		})
	}
}

func TestCorruptedPointerIsDetected(t *testing.T) {
	for i, name := range slices.Concat(codeBugs, dataBugs) {
		for j, place := range places {
			t.Run(name+"/"+place, func(t *testing.T) { requireDetected(t, bug(t, name, place), i, j) })
		}
	}
}

func TestCodeDiversityDetectsCodePointers(t *testing.T) {
	for i, name := range codeBugs {
		t.Run(name, func(t *testing.T) { requireDetected(t, bug(t, name, "main").With("--diversity", "code"), i) })
	}
}

func TestFaultHandlerDoesNotRunInOneReplica(t *testing.T) {
	for i, place := range places {
		t.Run(place, func(t *testing.T) { requireDetected(t, bug(t, "function_pointer", place, "handler"), i) })
	}
}

// The input that causes a leak is the same for every replica, so it is aimed at them all.
func TestLeakIsDetected(t *testing.T) {
	for i, name := range leaks {
		for j, place := range places {
			if !harness.Sampled(i, j) {
				continue
			}
			t.Run(name+"/"+place, func(t *testing.T) {
				command := bug(t, name, place)
				requireHarm(t, provoke(t, command.StartNative(t), leader))
				r := requireNoHarm(t, provoke(t, command.Start(t), leader))
				r.Require(r.Diverged().Syscall == "write", "want a divergence in write")
			})
		}
	}
}

// These are the limits that docs/security.md lists.
func TestWhatTheDesignCannotStop(t *testing.T) {
	for name, command := range map[string]harness.Command{
		"relative overwrite":        bug(t, "index", "main"),
		"low bits of code pointer":  bug(t, "one_byte_of_code_pointer", "main"),
		"low bits of data pointer":  bug(t, "low_bytes_of_data_pointer", "main"),
		"fixed-address executable":  harness.Cmd(compile(t, "bugs", "-no-pie"), "function_pointer", "main"),
		"heap pointer under code":   bug(t, "pointer_to_heap", "main").With("--diversity", "code"),
		"heap over-read under code": bug(t, "over_read", "main").With("--diversity", "code"),
		"code pointer under none":   bug(t, "function_pointer", "main").With("--diversity", "none"),
	} {
		t.Run(name, func(t *testing.T) { requireHarm(t, provoke(t, command.Start(t), leader)) })
	}
}
