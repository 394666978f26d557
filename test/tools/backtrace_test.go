package tools

import (
	"fmt"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"tandem/test/harness"
)

const stacks = "testdata/stacks.c"

// forEachBacktrace runs a program that diverges, and checks the backtrace of each replica.
func forEachBacktrace(t *testing.T, command harness.Command, check func(harness.Result, []harness.Frame)) {
	t.Helper()
	r := command.Run(t)
	replicas := r.Diverged().Replicas
	r.Require(len(replicas) == 2, "want two replicas in the report")
	for _, replica := range replicas {
		check(r, replica.Backtrace)
	}
}

// requireCalls requires frames for the functions, one straight after the other, each at the line
// that has the function's name for a label. It returns the index of the first.
func requireCalls(t *testing.T, r harness.Result, frames []harness.Frame, functions ...string) int {
	t.Helper()
	first := slices.IndexFunc(frames, func(f harness.Frame) bool { return f.Function == functions[0] })
	r.Require(first >= 0 && len(frames) >= first+len(functions), "want calls of %v in %+v", functions, frames)
	for i, function := range functions {
		f, line := frames[first+i], lineOf(t, stacks, function)
		r.Require(f.Function == function && filepath.Base(f.File) == "stacks.c" && f.Line == line, "want %s at line %d, got %+v", function, line, f)
		text := regexp.MustCompile(fmt.Sprintf(`#%d +%s +\S*stacks\.c:%d\b`, first+i, function, line))
		r.Require(text.MatchString(r.Stderr), "want a line that matches %s", text)
	}
	return first
}

var unwindings = []string{"-O0", "-O2", "-O2 -static", "-O2 -fno-asynchronous-unwind-tables -fno-omit-frame-pointer"}

func TestBacktraceOfLeak(t *testing.T) {
	forSampledBuilds(t, cCompilers, unwindings, func(t *testing.T, b build) {
		forEachBacktrace(t, harness.Cmd(b.compile(t, stacks), "leak"), func(r harness.Result, frames []harness.Frame) {
			r.Require(requireCalls(t, r, frames, "leak", "inlined", "outer", "main") > 0, "want the C library's frame first")
			r.Require(frames[len(frames)-1].Function == "_start", "want it to end at _start")
			// On i386 main realigns the stack, which its frame pointer does not show.
			if harness.Built() == harness.AMD64 || !slices.Contains(b.flags, "-fno-omit-frame-pointer") {
				r.Require(!slices.ContainsFunc(frames, func(f harness.Frame) bool { return f.Guessed }), "want no guesses")
			}
		})
	})
}

func TestBacktraceOfWildCall(t *testing.T) {
	forEachBuild(t, cCompilers, []string{"-O0", "-O2"}, func(t *testing.T, b build) {
		forEachBacktrace(t, harness.Cmd(b.compile(t, stacks), "wild"), func(r harness.Result, frames []harness.Frame) {
			first := requireCalls(t, r, frames, "wild", "inlined", "outer", "main")
			r.Require(first == 1 && frames[0].Module == "" && frames[0].Offset != 0, "want the wild address first")
		})
	})
}

// musl has no unwind tables, for its signal stub or for anything else.
func TestBacktraceThroughSignalFrame(t *testing.T) {
	forEachBuild(t, []string{"gcc", "musl-gcc"}, []string{"-O2"}, func(t *testing.T, b build) {
		forEachBacktrace(t, harness.Cmd(b.compile(t, stacks), "handler"), func(r harness.Result, frames []harness.Frame) {
			handler := requireCalls(t, r, frames, "leak", "on_trap")
			r.Require(requireCalls(t, r, frames, "trap", "inlined", "outer", "main") == handler+3, "want one frame between the two stacks")
		})
	})
}

func TestBacktraceOfSmashedStack(t *testing.T) {
	harness.OnlyFor(t, harness.AMD64) // On i386 main has a frame pointer, which leads past it with no search.
	forEachBacktrace(t, harness.Cmd(harness.Compile(t, stacks), "smash"), func(r harness.Result, frames []harness.Frame) {
		planted := requireCalls(t, r, frames, "leak", "smash") + 2
		r.Require(requireCalls(t, r, frames, "main") == planted+1, "want main after the planted address")
		r.Require(frames[planted].Module == "" && frames[planted+1].Guessed && strings.Contains(r.Stderr, "guess"), "want main shown as a guess")
	})
}

func TestBacktraceIsBounded(t *testing.T) {
	forEachBacktrace(t, harness.Cmd(harness.Compile(t, stacks, "-O0"), "deep"), func(r harness.Result, frames []harness.Frame) {
		r.Require(len(frames) > 20 && len(frames) < 100 && frames[len(frames)-1].Function == "deep", "got %d frames", len(frames))
	})
}

func TestBacktraceHidesTheAgent(t *testing.T) {
	program := harness.Compile(t, stacks)
	harness.Repeat(t, 100, func(t *testing.T) {
		forEachBacktrace(t, harness.Cmd(program, "agent"), func(r harness.Result, frames []harness.Frame) {
			callers := requireCalls(t, r, frames, "inlined", "outer", "main")
			r.Require(callers > 0 && frames[callers-1].Function == "spell" && frames[0].Offset == frames[callers-1].Offset,
				"want it to stand in spell, got %+v", frames)
		})
	})
}

func TestBacktraceOfStrippedProgram(t *testing.T) {
	program, stripped := harness.Compile(t, stacks), t.TempDir()+"/bare\x1b"
	harness.Cmd("strip", "-o", stripped, program).Native(t).Succeeded()
	forEachBacktrace(t, harness.Cmd(stripped, "leak"), func(r harness.Result, frames []harness.Frame) {
		const module = `"bare\x1b"`
		own := slices.DeleteFunc(frames, func(f harness.Frame) bool { return f.Module != module })
		r.Require(len(own) == 4 && !strings.Contains(r.Stderr, "\x1b"), "want four frames in a module with an escaped name, got %+v", own)
		for i, label := range []string{"leak", "inlined", "main"} {
			offset := fmt.Sprintf("%#x", own[i].Offset)
			r.Require(strings.Contains(r.Stderr, module+"+"+offset), "want offset %s in the text", offset)
			place := harness.Cmd("addr2line", "-e", program, offset).Native(t).Stdout
			r.Require(strings.Contains(place, fmt.Sprint("stacks.c:", lineOf(t, stacks, label))), "frame %d is at %s", i, place)
		}
	})
}

func TestBacktraceIsDemangled(t *testing.T) {
	forEachBacktrace(t, harness.Cmd(harness.Compile(t, "testdata/stacks.cc")), func(r harness.Result, frames []harness.Frame) {
		r.Require(slices.ContainsFunc(frames, func(f harness.Frame) bool { return f.Function == "shop::Till::print" }), "want a demangled name")
	})
}
