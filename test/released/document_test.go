package released

import (
	"encoding/json"
	"fmt"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"tandem/test/harness"
)

// A document is a JSON or metrics file, by path: "stats.threads", "weakened[]" for all the
// elements of a list, or "tandem_running{name}" for a label.
type document map[string][]field

type field struct{ kind, value string }

func readDocument(t *testing.T, path string) document {
	d, text := document{}, harness.ReadFile(t, path)
	if filepath.Ext(path) == ".prom" {
		d.addMetrics(t, text)
		return d
	}
	decoder := json.NewDecoder(strings.NewReader(text))
	decoder.UseNumber()
	var top map[string]any
	harness.Check(t, decoder.Decode(&top))
	for key, value := range top {
		d.addJSON(key, value)
	}
	return d
}

func (d document) addJSON(path string, value any) {
	kind := "null"
	switch value := value.(type) {
	case map[string]any:
		kind = "object"
		for key, member := range value {
			d.addJSON(path+"."+key, member)
		}
	case []any:
		kind = "list"
		for _, element := range value {
			d.addJSON(path+"[]", element)
		}
	case bool:
		kind = "boolean"
	case json.Number:
		if kind = "integer"; strings.ContainsAny(value.String(), ".eE") {
			kind = "fraction"
		}
	case string:
		kind = "string"
		if _, err := time.Parse(time.RFC3339, value); err == nil {
			kind = "time"
		}
	}
	d[path] = append(d[path], field{kind, fmt.Sprint(value)})
}

var (
	typeLine   = regexp.MustCompile(`^# TYPE (\w+) (\w+)$`)
	sampleLine = regexp.MustCompile(`^(\w+)(?:\{(.*)\})? (\S+)$`)
	label      = regexp.MustCompile(`(\w+)="([^"]*)"`)
)

func (d document) addMetrics(t *testing.T, text string) {
	kinds := map[string]string{}
	for line := range strings.SplitSeq(text, "\n") {
		if match := typeLine.FindStringSubmatch(line); match != nil {
			kinds[match[1]] = match[2]
		} else if match := sampleLine.FindStringSubmatch(line); match != nil {
			name := match[1]
			d[name] = append(d[name], field{kinds[name], match[3]})
			for _, pair := range label.FindAllStringSubmatch(match[2], -1) {
				path := name + "{" + pair[1] + "}"
				d[path] = append(d[path], field{"label", pair[2]})
			}
		} else if line != "" && !strings.HasPrefix(line, "#") {
			t.Errorf("%q is not in Prometheus's text format", line)
		}
	}
}

// requireFieldsOf allows d more fields than a stored document has.
func (d document) requireFieldsOf(t *testing.T, stored document) {
	t.Helper()
	for path, fields := range stored {
		want := fields[0].kind
		if len(d[path]) == 0 {
			t.Errorf("%s (%s) is gone", path, want)
		} else if i := slices.IndexFunc(d[path], func(f field) bool { return f.kind != want }); i >= 0 {
			t.Errorf("the type of %s has changed from %s to %s", path, want, d[path][i].kind)
		}
	}
}

func (d document) requireValue(t *testing.T, path, want string) {
	t.Helper()
	if !slices.ContainsFunc(d[path], func(f field) bool { return f.value == want }) {
		t.Errorf("%s is %v, want %s", path, d[path], want)
	}
}

func (d document) requireAtLeast(t *testing.T, path string, least uint64) {
	t.Helper()
	if !slices.ContainsFunc(d[path], func(f field) bool {
		count, err := strconv.ParseUint(f.value, 10, 64)
		return err == nil && count >= least
	}) {
		t.Errorf("%s is %v, want at least %d", path, d[path], least)
	}
}
