package learn

import (
	"bytes"
	"encoding/json"
	"os"
	"strconv"

	"tandem/internal/profile"
	"tandem/internal/report"
	"tandem/internal/rerun"
)

// ObserveCommand is the subcommand by which Learn has a child process call Observe. Its
// arguments are a file for the Findings in JSON, a Scope in JSON, and the program's.
const ObserveCommand = "observe"

func (l *learner) observe(scope Scope) (Findings, error) {
	encoded, _ := json.Marshal(scope) // Strings and booleans always can be.
	found, err := rerun.Run[Findings](l.runner, ObserveCommand, l.runner.ResultPath(), string(encoded))
	if err != nil {
		return found, err
	}
	return found, rerun.Completed(found.Report)
}

// protect runs the workload as a user would, with a profile.
func (l *learner) protect(p *profile.Profile) (*report.Report, error) {
	path := l.runner.Path("profile.toml")
	if err := save(path, p); err != nil {
		return nil, err
	}
	result, err := rerun.Run[report.Report](l.runner, "run", "--replicas", strconv.Itoa(l.Replicas), "--profile", path, "--report", l.runner.ResultPath(), "--")
	if err != nil {
		return nil, err
	}
	return &result, rerun.Completed(&result)
}

func save(path string, p *profile.Profile) error {
	var text bytes.Buffer
	if err := p.Write(&text); err != nil {
		return err
	}
	return os.WriteFile(path, text.Bytes(), 0o644)
}
