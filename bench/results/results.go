// Package results keeps the suite's raw measurements in a file, and sums them up.
package results

import (
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"slices"
)

// A Series is what one contender measured in each round, or why it could not.
type Series struct {
	Values []float64 `json:"values,omitempty"`
	Error  string    `json:"error,omitempty"`
}

// A Result is one experiment. Values at the same index of its series come from the same round.
type Result struct {
	Machine string            `json:"machine"`
	Scale   float64           `json:"scale"`
	Note    string            `json:"note,omitempty"`
	Error   string            `json:"error,omitempty"` // it could not be set up
	Series  map[string]Series `json:"series,omitempty"`
}

// Failure returns the first reason why the result is incomplete, or "".
func (r Result) Failure() string {
	for _, name := range slices.Sorted(maps.Keys(r.Series)) {
		if reason := r.Series[name].Error; reason != "" {
			return name + ": " + reason
		}
	}
	return r.Error
}

// Compare applies a function to two series, round by round. It reports false if either has failed.
func (r Result) Compare(a, b string, compare func(a, b float64) float64) (Summary, bool) {
	figures := r.Paired(a, b, compare)
	if len(figures) == 0 {
		return Summary{}, false
	}
	return Summarize(figures), true
}

// Paired returns the figures that [Result.Compare] sums up, or none if either series has failed.
func (r Result) Paired(a, b string, compare func(a, b float64) float64) []float64 {
	first, second := r.Series[a].Values, r.Series[b].Values
	if len(first) != len(second) {
		return nil
	}
	figures := make([]float64, len(first))
	for i := range figures {
		figures[i] = compare(first[i], second[i])
	}
	return figures
}

// A File holds the latest result of each experiment, by name.
type File map[string]Result

// Load reads a file. One that does not exist is empty.
func Load(path string) (File, error) {
	file := File{}
	text, err := os.ReadFile(path)
	if errors.Is(err, fs.ErrNotExist) {
		return file, nil
	}
	if err != nil {
		return nil, err
	}
	if err := json.Unmarshal(text, &file); err != nil || file == nil {
		return nil, errors.Join(fmt.Errorf("%s holds no results; remove it to start afresh", path), err)
	}
	return file, nil
}

// Save replaces the file at path.
func (f File) Save(path string) error {
	text, err := json.MarshalIndent(f, "", "\t")
	if err != nil {
		return err
	}
	return os.WriteFile(path, append(text, '\n'), 0o644)
}
