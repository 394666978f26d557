package released

import (
	"cmp"
	"flag"
	"maps"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/BurntSushi/toml"

	"tandem/test/harness"
)

var freeze = flag.Bool("freeze", false, "store the outputs that a new release's folder lacks")

// A scriptCase is one table of a file in a release's cases folder.
type scriptCase struct {
	Script         string
	Each           []string // repeats the case with each of these for $each, in Script and Values
	Status         harness.Status
	Signal         syscall.Signal // that the script must die of instead
	Stdout, Stderr string         // regular expressions

	// The rest are about the file that the script wrote, named out.json or out.prom.
	Like    string            // a stored one, each of whose fields it must have with the same type
	Values  map[string]string // by path; in a list, one element must have the value
	AtLeast map[string]uint64 `toml:"at-least"`

	name string
}

func readCases(t *testing.T, file string) (all []scriptCase) {
	var byName map[string]scriptCase
	meta, err := toml.DecodeFile(file, &byName)
	harness.Check(t, err)
	if unknown := meta.Undecoded(); len(unknown) > 0 || len(byName) == 0 {
		t.Fatalf("%s has %d cases, and the unknown keys %v", file, len(byName), unknown)
	}
	for _, name := range slices.Sorted(maps.Keys(byName)) {
		c := byName[name]
		if c.name = name; len(c.Each) == 0 {
			all = append(all, c)
		}
		for _, word := range c.Each {
			all = append(all, c.with(word))
		}
	}
	return all
}

func (c scriptCase) with(word string) scriptCase {
	fill := strings.NewReplacer("$each", word).Replace
	c.name, c.Script, c.Values = c.name+"/"+word, fill(c.Script), maps.Clone(c.Values)
	for path, value := range c.Values {
		c.Values[path] = fill(value)
	}
	return c
}

func (c scriptCase) check(t *testing.T, r release) {
	result := r.run(t, c.Script).Ended(cmp.Or(harness.KilledBy(c.Signal), c.Status))
	result.Require(regexp.MustCompile(c.Stdout).MatchString(result.Stdout), "want stdout to match %q", c.Stdout)
	result.Require(regexp.MustCompile(c.Stderr).MatchString(result.Stderr), "want stderr to match %q", c.Stderr)
	if c.Like == "" && len(c.Values)+len(c.AtLeast) == 0 {
		return
	}
	outputs, _ := filepath.Glob(filepath.Join(result.Dir, "out.*")) // The pattern is valid.
	result.Require(len(outputs) == 1, "want one output file, got %v", outputs)
	got := readDocument(t, outputs[0])
	if c.Like != "" {
		stored := filepath.Join(r.folder, "stored", c.Like)
		if _, err := os.Stat(stored); *freeze && os.IsNotExist(err) {
			harness.Check(t, os.WriteFile(stored, []byte(harness.ReadFile(t, outputs[0])), 0o644))
		}
		got.requireFieldsOf(t, readDocument(t, stored))
	}
	for path, want := range c.Values {
		got.requireValue(t, path, want)
	}
	for path, least := range c.AtLeast {
		got.requireAtLeast(t, path, least)
	}
}
