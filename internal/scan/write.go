package scan

import (
	"bufio"
	"encoding/json"
	"fmt"
	"io"
	"strings"
)

// Version is the version of the JSON format. Fields may be added without changing it.
const Version = 1

// WriteJSON writes one document for all the files.
func WriteJSON(w io.Writer, files []File) error {
	encoder := json.NewEncoder(w)
	encoder.SetEscapeHTML(false)
	encoder.SetIndent("", "  ")
	return encoder.Encode(struct {
		Version int    `json:"version"`
		Files   []File `json:"files"`
	}{Version, append([]File{}, files...)})
}

// WriteText writes, for each file, a line for each site and then a summary. Only the summary's
// lines start in the first column.
func WriteText(w io.Writer, files []File) error {
	out := bufio.NewWriter(w)
	for _, f := range files {
		for _, site := range f.Sites {
			fmt.Fprintln(out, site.text())
		}
		for _, line := range f.summary() {
			fmt.Fprintf(out, "%s: %s\n", f.Path, line)
		}
	}
	return out.Flush()
}

func (s Site) text() string {
	line := fmt.Sprintf("  %#-9x %-6s  %s", s.Offset, s.Category, s.Function)
	if s.File != "" {
		line += fmt.Sprintf("  %s:%d", s.File, s.Line)
	}
	if s.Marked {
		line += "  (marked)"
	}
	return strings.TrimRight(line, " ")
}

func (f File) summary() []string {
	counts := fmt.Sprintf("%d sites: %d atomic, %d fenced, %d plain", len(f.Sites), f.Counts.Atomic, f.Counts.Fenced, f.Counts.Plain)
	if f.Counts.Marked > 0 {
		counts += fmt.Sprintf("; %d marked by tandem.h", f.Counts.Marked)
	}
	lines := []string{counts, "can be made disjoint"}
	if !f.Disjoint {
		lines[1] = "cannot be made disjoint"
	}
	for _, warning := range f.Warnings {
		lines = append(lines, "warning: "+warning.Message)
	}
	return lines
}
