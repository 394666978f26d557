package doctor

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"strings"
	"time"

	"tandem/internal/report"
	"tandem/internal/tracee"
)

// patience only tells a hang from a slow machine.
const patience = time.Minute

// trial is one run of the patient under a tandem of its own.
type trial struct {
	report.Report
	output []byte
}

func threadsAgree() (string, error) {
	t, err := runPatient()
	switch {
	case err != nil:
		return "", err
	case t.Outcome != report.Exited || t.ExitCode != 0:
		return "", t.surprise()
	case t.Stats.SyncOps < patientThreads*patientTurns || len(t.Weakened) > 0:
		return "", fmt.Errorf("only %d sync ops were ordered, with these shortfalls: %q", t.Stats.SyncOps, t.Weakened)
	}
	for thread := range byte(patientThreads) {
		if turns := bytes.Count(t.output, []byte{'a' + thread}); turns != patientTurns {
			return "", fmt.Errorf("a thread took %d turns instead of %d", turns, patientTurns)
		}
	}
	return fmt.Sprintf("%d replicas of %d threads agreed on the order of %d sync ops", t.Replicas, t.Stats.Threads, t.Stats.SyncOps), nil
}

func leakIsStopped() (string, error) {
	t, err := runPatient("leak")
	switch {
	case err != nil:
		return "", err
	case len(t.output) > 0:
		return "", errors.New("a leaked address got out")
	case t.Outcome != report.Diverged || t.Divergence.Kind != report.Data:
		return "", t.surprise()
	}
	return "a leaked address was stopped before it was written", nil
}

func (t *trial) surprise() error {
	switch {
	case t.Divergence != nil:
		return t.Divergence
	case t.Message != "":
		return errors.New(t.Message)
	}
	return fmt.Errorf("the test program ended with status %d", t.ExitCode)
}

func runPatient(args ...string) (*trial, error) {
	program, err := runnable(patient)
	if err != nil {
		return nil, fmt.Errorf("cannot store the test program: %w", err)
	}
	defer program.Close()
	account, err := tracee.NewMemory("report", 0)
	if err != nil {
		return nil, err
	}
	defer account.Close()

	ctx, cancel := context.WithTimeout(context.Background(), patience)
	defer cancel()
	var said strings.Builder
	run := exec.CommandContext(ctx, "/proc/self/exe", append([]string{"run", "--report", "/proc/self/fd/4", "3"}, args...)...)
	run.Env = append(os.Environ(), "PATH=/proc/self/fd") // The search for a program has calls of its own.
	run.ExtraFiles, run.Stderr = []*os.File{program, account}, &said
	t := new(trial)
	t.output, err = run.Output()
	if json.NewDecoder(account).Decode(&t.Report) != nil {
		return nil, fmt.Errorf("tandem run left no report: %w\n%s", errors.Join(err, ctx.Err()), &said)
	}
	return t, nil
}

// runnable returns a program in a file without a name: in memory, so that no file system
// need be writable, unless the kernel forbids running those.
func runnable(program []byte) (*os.File, error) {
	file, err := tracee.NewMemory("patient", 0)
	if err == nil && file.Chmod(0o700) != nil {
		file.Close()
		if file, err = os.CreateTemp("", "tandem-doctor-"); err == nil {
			err = errors.Join(file.Chmod(0o700), os.Remove(file.Name()))
		}
	}
	if err != nil {
		return nil, err
	}
	defer file.Close()
	if _, err := file.Write(program); err != nil {
		return nil, err
	}
	// A file cannot be run while it is open for writing.
	return os.Open(tracee.TID(os.Getpid()).FDPath(tracee.FD(file.Fd())))
}
