package main

import (
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
)

// compareStandIns compares two shell scripts that stand in for builds. A self-timed row takes
// what they print for its seconds. It returns the table, and a line for each run.
func compareStandIns(t *testing.T, names, this, other string) (table, runs string, err error) {
	l := testLab(t)
	standIn := func(name, script string) string {
		path := filepath.Join(l.dir, name)
		text := "#!/bin/sh\necho " + name + " ${XDG_CACHE_HOME##*/} >>runs\n" + script + "\n"
		if err := os.WriteFile(path, []byte(text), 0o755); err != nil {
			t.Fatal(err)
		}
		return path
	}
	l.tandem = standIn("this", this)
	o := options{against: standIn("other", other), names: regexp.MustCompile(names), pairs: 6, scale: 1}
	var out strings.Builder
	err = compareAll(l, o.experiments(), &out)
	log, readErr := os.ReadFile(filepath.Join(l.dir, "runs"))
	if readErr != nil {
		t.Fatal(readErr)
	}
	return out.String(), string(log), err
}

func TestBuildsTakeTurnsWithCachesOfTheirOwn(t *testing.T) {
	table, runs, err := compareStandIns(t, "^mutex$", "echo 3", "echo 2")
	if want := strings.Repeat("this cache\nother cache-other\nother cache-other\nthis cache\n", 3); err != nil || runs != want {
		t.Errorf("got the error %v and the runs:\n%swant:\n%s", err, runs, want)
	}
	requireLines(t, table, "| `mutex` | 3.00 s | 2.00 s | 1.500 | 1.500 to 1.500 | 1.500 to 1.500 | 6 |")
}

func TestBothHalvesOfACrowdAreCompared(t *testing.T) {
	const printCount = "for count; do :; done; echo $count"
	table, _, err := compareStandIns(t, "^crowd/threads", printCount, "echo 40")
	if err != nil {
		t.Error(err)
	}
	requireLines(t, table, "| `crowd/threads/few` | 20.0 s | 40.0 s | 0.500 |", "| `crowd/threads/many` | 200 s | 40.0 s | 5.000 |")
}

func TestAFailedBuildGetsNoRatio(t *testing.T) {
	table, _, err := compareStandIns(t, "^mutex$", "echo 3", "exit 86")
	if err == nil {
		t.Error("the comparison succeeded")
	}
	requireLines(t, table, "| `mutex` | | | **failed**: other: exit status 86 |")
}
