// Package rerun runs tandem on one workload several times, with the same standard input each time. The
// monitor takes over its process, so each run is a child.
package rerun

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"

	"golang.org/x/sys/unix"

	"tandem/internal/report"
)

// Runner runs one workload, and discards its output.
type Runner struct {
	// AboutInput says what becomes of standard input, if that is worth saying.
	AboutInput string

	ctx       context.Context
	program   []string
	input     input
	scratch   string
	complaint excerpt
}

// New returns one for a program and its arguments. It must be closed.
func New(ctx context.Context, program []string) (*Runner, error) {
	scratch, err := os.MkdirTemp("", "tandem-")
	if err != nil {
		return nil, err
	}
	r := &Runner{ctx: ctx, program: program, scratch: scratch}
	r.input, r.AboutInput = inputFrom(os.Stdin)
	return r, nil
}

// Close removes the runs' files.
func (r *Runner) Close() { _ = os.RemoveAll(r.scratch) } // Nothing depends on that.

// Path returns the place for a private file.
func (r *Runner) Path(name string) string { return filepath.Join(r.scratch, name) }

// ResultPath is where a child must leave its result, as JSON.
func (r *Runner) ResultPath() string { return r.Path("result.json") }

// Complaint returns how the latest run's standard error began, as an aside in brackets, or "".
func (r *Runner) Complaint() string { return r.complaint.String() }

// ErrInterrupted means that a signal has ended the runs.
var ErrInterrupted = errors.New("interrupted")

// Run runs tandem with those arguments and then the program's, and returns the result that it left.
func Run[Result any](r *Runner, args ...string) (result Result, err error) {
	if err := os.WriteFile(r.ResultPath(), nil, 0o600); err != nil {
		return result, err
	}
	stdin, finish, err := r.input.open()
	if err != nil {
		return result, fmt.Errorf("cannot repeat standard input: %w", err)
	}
	defer finish()
	command := exec.CommandContext(r.ctx, "/proc/self/exe", slices.Concat(args, r.program)...)
	r.complaint = nil
	command.Stdin, command.Stderr, command.SysProcAttr = stdin, &r.complaint, &unix.SysProcAttr{Pdeathsig: unix.SIGKILL}
	ended := command.Run() // The status is the program's; the result tells more.
	if r.ctx.Err() != nil {
		return result, ErrInterrupted
	}
	encoded, err := os.ReadFile(r.ResultPath())
	if err == nil && len(encoded) == 0 {
		err = fmt.Errorf("a run left no result%v: %w", r.complaint, cmp.Or(ended, errors.New("it ended early")))
	}
	if err == nil {
		err = json.Unmarshal(encoded, &result)
	}
	return result, err
}

// RunError is a run that tandem could not see through.
type RunError struct{ *report.Report }

func (e RunError) Error() string { return e.Message }

// Completed returns a RunError for such a run, and else nil.
func Completed(result *report.Report) error {
	if result.Outcome == report.Failed || result.Outcome == report.Unsupported {
		return RunError{result}
	}
	return nil
}

// excerpt keeps the start of what is written to it.
type excerpt []byte

func (e *excerpt) Write(text []byte) (int, error) {
	const size = 200
	*e = append(*e, text[:min(len(text), size-len(*e))]...)
	return len(text), nil
}

// String returns the first line, if there is one, as an aside.
func (e excerpt) String() string {
	line, _, _ := bytes.Cut(bytes.TrimSpace(e), []byte("\n"))
	if len(line) == 0 {
		return ""
	}
	return " (" + report.Escape(string(line)) + ")"
}
