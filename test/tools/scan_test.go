package tools

import (
	"fmt"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"syscall"
	"testing"

	"tandem/test/harness"
)

const categories = "testdata/categories.c"

var categoryOf = map[string]string{"count": "atomic", "publish": "fenced", "peek": "plain"}

func TestScanNamesEachCategory(t *testing.T) {
	harness.IgnoresPolicy(t)
	forEachBuild(t, cCompilers, []string{"-O0", "-O2 -gdwarf-4", "-O2 -gz"}, func(t *testing.T, b build) {
		f := scan(t, b.compile(t, categories))
		for function, category := range categoryOf {
			if !slices.ContainsFunc(f.Sites, func(s site) bool {
				return s.Function == function && s.Category == category &&
					filepath.Base(s.File) == "categories.c" && s.Line == lineOf(t, categories, category)
			}) {
				t.Errorf("want a site of category %s in %s, with its line; got %+v", category, function, f.Sites)
			}
		}
		if c := f.Counts; c.Atomic == 0 || c.Fenced != 1 || c.Atomic+c.Fenced+c.Plain != len(f.Sites) || !f.Disjoint || len(f.Warnings) != 0 {
			t.Errorf("want a disjoint file with right counts and no warnings, got %+v", f)
		}
	})
}

func TestScanAsText(t *testing.T) {
	harness.IgnoresPolicy(t)
	program := harness.Compile(t, categories)
	r := tandem(t, "scan", program).Succeeded().Silent()
	patterns := []string{`: \d+ sites: [12] atomic, 1 fenced, \d+ plain$`, `: can be made disjoint$`}
	for function, category := range categoryOf {
		patterns = append(patterns, fmt.Sprintf(`^  0x\w+ +%s +%s +\S*categories\.c:%d$`, category, function, lineOf(t, categories, category)))
	}
	for _, pattern := range patterns {
		r.Require(regexp.MustCompile("(?m)"+pattern).MatchString(r.Stdout), "want a line that matches %s", pattern)
	}
}

func TestScanOfStrippedFile(t *testing.T) {
	harness.IgnoresPolicy(t)
	named, stripped := scan(t, harness.Compile(t, categories)), scan(t, harness.Compile(t, categories, "-s"))
	for _, s := range named.Sites {
		if categoryOf[s.Function] != "" && !slices.Contains(stripped.Sites, site{Offset: s.Offset, Category: s.Category}) {
			t.Errorf("want %+v, without names, in %+v", s, stripped.Sites)
		}
	}
}

func TestScanWarns(t *testing.T) {
	harness.IgnoresPolicy(t)
	for _, c := range []struct{ flags, kind string }{
		{"-fno-pie -no-pie", "fixed-address"}, {"-DJIT", "jit"}, {"-DJIT -fno-plt -s", "jit"}, {"-DHIDDEN -s", "unknown-code"},
	} {
		t.Run(c.flags, func(t *testing.T) {
			program := harness.Compile(t, categories, strings.Fields(c.flags)...)
			f := scan(t, program)
			if len(f.Warnings) != 1 || f.Warnings[0].Kind != c.kind || f.Disjoint == (c.kind == "fixed-address") {
				t.Fatalf("want just a warning of kind %s, got %+v", c.kind, f)
			}
			r := tandem(t, "scan", program).Succeeded()
			r.Require(strings.Contains(r.Stdout, "warning: "+f.Warnings[0].Message), "want the warning in the text")
		})
	}
}

func TestScanRefusesOtherFiles(t *testing.T) {
	harness.IgnoresPolicy(t)
	harness.OnlyFor(t, harness.AMD64)
	dir, program := t.TempDir(), []byte(harness.ReadFile(t, harness.Compile(t, categories)))
	changed := func(name string, at int, to byte) string {
		raw := slices.Clone(program)
		raw[at] = to
		return harness.WriteFile(t, dir, name, raw)
	}
	const classAt, machineAt, class32, aarch64 = 4, 18, 1, 183
	harness.Check(t, syscall.Mkfifo(dir+"/fifo", 0o600))
	for path, said := range map[string]string{
		harness.WriteFile(t, dir, "script", []byte("#!/bin/sh\n")): "not an ELF file",
		harness.WriteFile(t, dir, "empty", nil):                    "not an ELF file",
		harness.WriteFile(t, dir, "short", program[:2000]):         "malformed",
		changed("x32", classAt, class32):                           "x32",
		changed("arm", machineAt, aarch64):                         "x86-64",
		dir + "/missing":                                           "no such file",
		dir + "/fifo":                                              "not a regular file",
		dir:                                                        "not a regular file",
	} {
		tandem(t, "scan", path).Ended(harness.StatusFailed).Said(path, said).Printed("")
	}
	tandem(t, "scan").Ended(harness.StatusFailed).Said("--help")
}

func TestScanGoesOnAfterBadFile(t *testing.T) {
	harness.IgnoresPolicy(t)
	program := harness.Compile(t, categories)
	r := tandem(t, "scan", "--json", "missing", program).Ended(harness.StatusFailed).Said("missing")
	files := decodeScan(t, r)
	r.Require(len(files) == 1 && files[0].Path == program, "want the good file's sites")
}

func TestScanEscapesNames(t *testing.T) {
	harness.IgnoresPolicy(t)
	raw := strings.ReplaceAll(harness.ReadFile(t, harness.Compile(t, categories)), "publish\x00", "\x1b[2J\xff\nx\x00")
	r := tandem(t, "scan", harness.WriteFile(t, t.TempDir(), "a\x1bb", []byte(raw))).Succeeded()
	r.Require(!strings.Contains(r.Stdout, "\x1b") && strings.Contains(r.Stdout, `"\x1b[2J\xff\nx"`), "want the names escaped")
}
