package explain

import (
	"fmt"
	"slices"
	"strings"

	"tandem/internal/mem"
	"tandem/internal/report"
	"tandem/internal/x86"
)

// circumstance is something that tandem does not replicate, and that can part the replicas of an honest
// program. It proves nothing, since an attack may come at the same time.
type circumstance struct{ what, wayOut string }

// blameCircumstances gives the cause and the next step, if nothing more exact is known and one applies.
func (s *Scene) blameCircumstances(d *report.Divergence) {
	if d.Cause != "" || d.Kind == report.Crash {
		return
	}
	for _, look := range []func(*report.Divergence) *circumstance{s.lazyBinding, s.javaCompiler, s.killedSharer, s.changedFile, s.generatedInput} {
		if found := look(d); found != nil {
			d.Cause = found.what + " That is the likely cause, though memory corruption can do the same."
			d.Next = found.wayOut
			return
		}
	}
}

func inLoader(f report.Frame) bool { return strings.HasPrefix(f.Module, "ld-") }
func inLibc(f report.Frame) bool   { return strings.HasPrefix(f.Module, "libc.so") }
func inJVM(f report.Frame) bool    { return f.Module == "libjvm.so" }

// lazyBinding finds a thread that takes a lock for the loader, which the program has called directly.
func (s *Scene) lazyBinding(d *report.Divergence) *circumstance {
	for _, r := range d.Replicas {
		callers := r.Backtrace
		entered := slices.IndexFunc(callers, func(f report.Frame) bool { return !inLoader(f) && !inLibc(f) })
		if d.Kind == report.Sync && entered > 1 && inLibc(callers[0]) && inLoader(callers[entered-1]) {
			return &circumstance{"The loader was binding a symbol from one dlopened library to another, and which thread does so is a race.",
				"set LD_BIND_NOW=1 in the program's environment, or use --agent serial"}
		}
	}
	return nil
}

func (s *Scene) javaCompiler(d *report.Divergence) *circumstance {
	// Its symbols may be missing, but a compiler's thread runs no other code.
	elsewhere := func(f report.Frame) bool { return !inJVM(f) && !inLibc(f) }
	compiles := func(r report.Replica) bool {
		return slices.ContainsFunc(r.Backtrace, inJVM) && !slices.ContainsFunc(r.Backtrace, elsewhere)
	}
	if !slices.ContainsFunc(d.Replicas, compiles) {
		return nil
	}
	return &circumstance{"This is one of the JVM's own threads, whose compilers hash the addresses of its code.",
		"set JAVA_TOOL_OPTIONS=-XX:-TieredCompilation, or else -Xint"}
}

func (s *Scene) killedSharer(*report.Divergence) *circumstance {
	for object := range s.space().Objects() {
		if object.Killed != 0 {
			return &circumstance{fmt.Sprintf("Process %d, which shared memory with this one, was killed from outside at a different point in each replica.", object.Killed),
				"end such a process with SIGTERM, which tandem delivers at one point; if nobody sent SIGKILL, look for its pid in the kernel's log"}
		}
	}
	return nil
}

func (s *Scene) changedFile(*report.Divergence) *circumstance {
	name := s.space().ChangedFile()
	if name == "" {
		return nil
	}
	return &circumstance{name + " has changed while it was mapped, and replicas do not see a change from outside at the same moment.",
		"have the writer replace the file by renaming a new one, or give the program a copy, or have it read the file instead of mapping it"}
}

// maxGenerated bounds the search of generated code.
const maxGenerated = 16 << 20

// generatedInput finds an instruction that reads from the processor, in code that no file holds.
func (s *Scene) generatedInput(*report.Divergence) *circumstance {
	if s.Set == nil {
		return nil
	}
	leader, left := s.Set.Leader(), uint64(maxGenerated)
	mappings, _ := leader.ID().Mappings() // A process that has ended has no code.
	for _, m := range mappings {
		if _, inFile := s.space().PlaceOf(m.Start, 0); !m.Executable() || inFile || s.space().Layout.IsHidden(m.Range) {
			continue
		}
		code := make([]byte, min(m.Size(), left))
		left -= uint64(len(code))
		if name, offset := firstInput(leader.ABI().Mode, code[:leader.Read(m.Start, code)], s.CounterFaults); name != "" {
			wayOut := "have the program's code generator avoid " + name
			if name == "CPUID" {
				wayOut = "keep tandem to one core with taskset, or " + wayOut
			}
			return &circumstance{fmt.Sprintf("Code that the program has made holds %s at %v, which gives each replica an answer of its own.", name, m.Start+offset), wayOut}
		}
	}
	return nil
}

var inputNames = map[x86.Input]string{x86.RDRAND: "RDRAND", x86.RDSEED: "RDSEED", x86.RDPID: "RDPID", x86.CPUID: "CPUID", x86.RDTSC: "RDTSC", x86.RDTSCP: "RDTSCP"}

func firstInput(mode x86.Mode, code []byte, counterFaults bool) (name string, offset mem.Addr) {
	var in x86.Inst
	for at := 0; at < len(code); {
		// Zeroes pad, and an odd number of them would swallow the start of the next instruction.
		if code[at] == 0 || in.Decode(mode, code[at:]) != nil {
			at++
			continue
		}
		if name := inputNames[in.Input()]; name != "" && !(counterFaults && in.IsTimestamp()) {
			return name, mem.Addr(at)
		}
		at += int(in.Len)
	}
	return "", 0
}
