// Package profiles tests --profile, the built-in profile, and programs that use addresses as data.
package profiles

import (
	"debug/elf"
	"encoding/hex"
	"fmt"
	"path/filepath"
	"strings"
	"testing"

	"tandem/test/harness"
)

const soakRuns = 30

func TestMain(m *testing.M) { harness.Main(m) }

// flags writes each text, after a line with the version, to a profile, and returns the flags for them.
func flags(t *testing.T, texts ...string) (all []string) {
	for _, text := range texts {
		all = append(all, "--profile", harness.WriteFile(t, t.TempDir(), "my.toml", []byte("version = 1\n"+text)))
	}
	return all
}

// program is a compiled test program.
type program struct {
	path, name, buildID string
	symbols             map[string]uint64
}

func compile(t *testing.T, source string) program {
	p := program{path: harness.Compile(t, "testdata/"+source, "-Wl,--build-id"), symbols: map[string]uint64{}}
	file, err := elf.Open(p.path)
	harness.Check(t, err)
	defer file.Close()
	note, err := file.Section(".note.gnu.build-id").Data()
	harness.Check(t, err)
	const noteHeader = 16
	p.name, p.buildID = filepath.Base(p.path), hex.EncodeToString(note[noteHeader:])
	symbols, err := file.Symbols()
	harness.Check(t, err)
	for _, symbol := range symbols {
		p.symbols[symbol.Name] = symbol.Value
	}
	return p
}

// module returns the first two lines of an entry for this build.
func (p program) module() string {
	return fmt.Sprintf("[module.%s]\nbuild-id = %q\n", p.name, p.buildID)
}

func (p program) address(symbol string) string { return fmt.Sprintf(`"%#x"`, p.symbols[symbol]) }

// weakenedOnce requires one notice, and one entry in the report, with the given words.
func weakenedOnce(r harness.Result, words string) harness.Result {
	return r.Succeeded().Said(words).Require(strings.Count(r.Stderr, "\n") == 1 && len(r.Report().Weakened) == 1, "want one weakening")
}

func used(r harness.Result, agent, diversity string) harness.Result {
	report := r.Report()
	return r.Require(report.Agent == agent && report.Diversity == diversity,
		"it ran with %s and %s, want %s and %s", report.Agent, report.Diversity, agent, diversity)
}
