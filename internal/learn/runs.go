package learn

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
	"strconv"

	"tandem/internal/profile"
	"tandem/internal/report"
)

// ObserveCommand is the subcommand by which Learn has a child process call Observe. Its
// arguments are a file for the Findings in JSON, a Scope in JSON, and the program's.
const ObserveCommand = "observe"

// RunError is a run that tandem could not see through, so that nothing can be learned.
type RunError struct{ *report.Report }

func (e RunError) Error() string { return e.Message }

// runner runs the workload. The monitor takes over its process, so each run is a child.
type runner struct {
	Config
	ctx     context.Context
	input   input
	scratch string
	// complaint is how the latest run's standard error began.
	complaint excerpt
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

func (r *runner) resultPath() string { return filepath.Join(r.scratch, "result.json") }

// child runs tandem with those arguments and then the program's, and returns the result that it left.
func (r *runner) child(args ...string) ([]byte, error) {
	if err := os.WriteFile(r.resultPath(), nil, 0o600); err != nil {
		return nil, err
	}
	stdin, finish, err := r.input.open()
	if err != nil {
		return nil, fmt.Errorf("cannot repeat standard input: %w", err)
	}
	defer finish()
	command := exec.CommandContext(r.ctx, "/proc/self/exe", slices.Concat(args, r.Args)...)
	r.complaint = nil
	command.Stdin, command.Stderr = stdin, &r.complaint
	ended := command.Run() // The status is the program's; the result tells more.
	if r.ctx.Err() != nil {
		return nil, errors.New("interrupted; no profile was written")
	}
	result, err := os.ReadFile(r.resultPath())
	if err == nil && len(result) == 0 {
		err = fmt.Errorf("a run left no result%v: %w", r.complaint, cmp.Or(ended, errors.New("it ended early")))
	}
	return result, err
}

func completed(result *report.Report) error {
	if result.Outcome == report.Failed || result.Outcome == report.Unsupported {
		return RunError{result}
	}
	return nil
}

func (r *runner) observe(scope Scope) (found Findings, err error) {
	encoded, _ := json.Marshal(scope) // Strings and booleans always can be.
	result, err := r.child(ObserveCommand, r.resultPath(), string(encoded))
	if err == nil {
		err = json.Unmarshal(result, &found)
	}
	if err == nil {
		err = completed(found.Report)
	}
	return found, err
}

// protect runs the workload as a user would, with a profile.
func (r *runner) protect(p *profile.Profile) (*report.Report, error) {
	path := filepath.Join(r.scratch, "profile.toml")
	if err := save(path, p); err != nil {
		return nil, err
	}
	encoded, err := r.child("run", "--replicas", strconv.Itoa(r.Replicas), "--profile", path, "--report", r.resultPath(), "--")
	result := new(report.Report)
	if err == nil {
		err = json.Unmarshal(encoded, result)
	}
	return result, cmp.Or(err, completed(result))
}

func save(path string, p *profile.Profile) error {
	var text bytes.Buffer
	if err := p.Write(&text); err != nil {
		return err
	}
	return os.WriteFile(path, text.Bytes(), 0o644)
}
