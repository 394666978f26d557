package origin

import (
	"slices"
	"strings"

	"tandem/internal/monitor/trail"
	"tandem/internal/report"
)

// add makes a step of a write, on the assumption that it is no copy. One call to the runtime is one
// step, however often that moves the bytes.
func add(t *report.Trail, w *trail.Write) {
	step, later := report.Step{Kind: kindOf(w), Backtrace: w.Backtrace}, &t.Steps[len(t.Steps)-1]
	if own := w.Backtrace.Own(); step.Kind == report.Made && later.Kind == report.Copied && slices.Equal(own, later.Backtrace.Own()) {
		later.Kind = report.Made
		return
	}
	t.Steps = append(t.Steps, step)
}

func kindOf(w *trail.Write) report.StepKind {
	callees := w.Backtrace.Callees()
	switch {
	case w.Stale:
		return report.LeftOver
	// An allocator that is not the C library's looks like the program's own code.
	case slices.ContainsFunc(w.Backtrace[:min(len(callees)+1, len(w.Backtrace))], isAllocator):
		return report.Allocator
	case inRuntime(w) && !w.Pushes:
		return report.Made
	}
	return report.Stored
}

func inRuntime(w *trail.Write) bool { return len(w.Backtrace.Callees()) > 0 }

// isAllocator leaves out realloc, which mostly copies.
func isAllocator(f report.Frame) bool {
	name := strings.TrimPrefix(strings.TrimPrefix(f.Function, "__GI_"), "__libc_")
	return slices.Contains([]string{"free", "cfree", "_int_free", "malloc", "_int_malloc", "calloc", "memalign", "posix_memalign", "aligned_alloc"}, name)
}

func mayCopy(kind report.StepKind, w *trail.Write) bool {
	return kind == report.Made || kind == report.Stored && !w.Pushes
}

// isCopy asks more of the program's own code, which stores pointers that it also has elsewhere: the
// source must have more in common with the target than one address.
func isCopy(w *trail.Write, source trail.Source) bool {
	const addressSize = 6
	return source.At != 0 && (inRuntime(w) || source.Likeness > addressSize+1)
}

// suspect returns the earliest step at which the program's own code took the bytes for data.
func suspect(steps []report.Step) int {
	for i, step := range slices.Backward(steps) {
		if slices.Contains([]report.StepKind{report.Passed, report.Copied, report.Made}, step.Kind) && len(step.Backtrace.Own()) > 0 {
			return i
		}
	}
	return len(steps) - 1
}
