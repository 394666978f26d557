// Package seeds tests code that makes addresses into seeds, or into choices among equals. It must
// keep full diversity with default settings.
package seeds

import (
	"slices"
	"strings"
	"testing"

	"tandem/test/harness"
)

func TestMain(m *testing.M) { harness.Main(m) }

func keepsFull(result harness.Result) harness.Result {
	report := result.Report()
	return result.Require(report.Diversity == "full" && len(report.Weakened) == 0, "the run was weakened")
}

// drawsAfresh requires that a program which prints what it has drawn, a line for each seed, keeps
// full diversity, and that no line comes again in another run: a constant would make replicas agree too.
func drawsAfresh(t *testing.T, command harness.Command, soakRuns int) {
	t.Helper()
	want, seen := strings.Count(command.Native(t).Finished().Stdout, "\n"), map[string]bool{}
	draw := func(t *testing.T) {
		result := keepsFull(command.Run(t).Finished())
		lines := slices.Collect(strings.Lines(result.Stdout))
		result.Require(len(lines) == want, "it printed %d lines, and natively %d", len(lines), want)
		for _, line := range lines[:want-1] {
			result.Require(!seen[line], "an earlier run also printed %q", line)
			seen[line] = true
		}
	}
	draw(t)
	harness.Repeat(t, soakRuns, draw)
}

// linkings are the ways in which a program can have a library.
var linkings = []struct {
	name          string
	before, after []string
}{
	{"shared", nil, nil},
	{"archive", []string{"-Wl,-Bstatic"}, []string{"-Wl,-Bdynamic"}},
	{"stripped", []string{"-s", "-Wl,-Bstatic"}, []string{"-Wl,-Bdynamic"}},
	{"static", []string{"-s", "-static-pie"}, nil},
}

func forLinkings(t *testing.T, axis int, source, library string, flags []string, test func(t *testing.T, program string)) {
	for i, linking := range linkings {
		if harness.Sampled(axis, i) {
			t.Run(linking.name, func(t *testing.T) {
				test(t, harness.Compile(t, source, slices.Concat(flags, linking.before, []string{"-l" + library}, linking.after, []string{"-lm"})...))
			})
		}
	}
}

var luas = []string{"lua5.3", "lua5.4"}

func TestLua(t *testing.T) {
	for _, lua := range luas {
		t.Run(lua, func(t *testing.T) { drawsAfresh(t, harness.Cmd(lua, harness.Abs(t, "testdata/seeds.lua")), 100) })
	}
}

func TestLuaCollectsAlike(t *testing.T) {
	for _, lua := range luas {
		t.Run(lua, func(t *testing.T) {
			harness.Repeat(t, 100, func(t *testing.T) {
				keepsFull(harness.Cmd(lua, harness.Abs(t, "testdata/collector.lua")).Run(t).Finished())
			})
		})
	}
}

func TestEmbeddedLua(t *testing.T) {
	for i, lua := range luas {
		t.Run(lua, func(t *testing.T) {
			forLinkings(t, i, "testdata/embeds_lua.c", lua, []string{"-I/usr/include/" + lua}, func(t *testing.T, program string) {
				drawsAfresh(t, harness.Cmd(program, harness.Abs(t, "testdata/seeds.lua")), 100)
			})
		})
	}
}

func TestOpenSSL(t *testing.T) {
	forLinkings(t, 0, "testdata/random_bytes.c", "crypto", nil, func(t *testing.T, program string) {
		command := harness.Cmd(program)
		if harness.Policy() != "strict" {
			command.Args = append(command.Args, "uneven")
		}
		drawsAfresh(t, command, 100)
	})
}

func TestJemalloc(t *testing.T) {
	drawsAfresh(t, harness.Cmd(harness.Compile(t, "testdata/jemalloc.c", "-fno-builtin", "-l:libjemalloc.so.2")), 100)
}

// An image on standard input goes through a temporary file.
func TestImageMagick(t *testing.T) {
	const noise = `convert -size 16x16 xc:gray +noise Random miff:- | convert - -format '%#\nok\n' info:`
	drawsAfresh(t, harness.Cmd("sh", "-c", noise), 100)
}
