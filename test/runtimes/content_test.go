package runtimes

import (
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"tandem/test/harness"
)

// Each script prints an address, and then an order that depends on addresses.
const (
	pythonScript = `print(object(), [t.__name__ for t in {int, str, list, dict, float, tuple, set}]); print("ok")`
	perlScript   = `my %h = map { \my $x => 1 } 1..9; print join(" ", keys %h), "\nok\n"`
	rubyScript   = `p Object.new, Array.new(9) { Object.new }.sort_by(&:inspect), [1].hash, {a: 1}.hash; puts "ok"`
	nodeScript   = `const m = new Map(); for (let i = 0; i < 1e5; i++) m.set({}, i); console.log(m.size + "\nok")`
)

// renamed copies a program to a name that gives nothing away.
func renamed(t *testing.T, path string) string {
	target := filepath.Join(t.TempDir(), "worker")
	harness.Check(t, os.WriteFile(target, []byte(harness.ReadFile(t, path)), 0o755))
	return target
}

// recognised requires that a script runs to its end, under those settings.
func recognised(t *testing.T, command harness.Command, agent, diversity string) {
	t.Helper()
	command.Native(t).Finished()
	harness.Repeat(t, 100, func(t *testing.T) { ranWith(command.Run(t).Finished(), agent, diversity) })
}

func ranWith(r harness.Result, agent, diversity string) harness.Result {
	report := r.Report()
	return r.Require(report.Agent == agent && report.Diversity == diversity, "it ran with %s and %s", report.Agent, report.Diversity)
}

func TestUnderAnotherName(t *testing.T) {
	for _, c := range []struct{ name, flag, script, agent string }{
		{"python3", "-c", pythonScript, "serial"},
		{"perl", "-e", perlScript, "secure-woc"},
		{"ruby", "-e", rubyScript, "serial"},
		{"node", "-e", nodeScript, "serial"},
	} {
		t.Run(c.name, func(t *testing.T) {
			recognised(t, harness.Cmd(renamed(t, "/usr/bin/"+c.name), c.flag, c.script), c.agent, "code")
		})
	}
}

func TestANameAloneWeakensNothing(t *testing.T) {
	harness.IgnoresPolicy(t)
	for _, name := range []string{"python3", "perl", "ruby", "node", "java", "gpg", "postgres"} {
		path := filepath.Join(t.TempDir(), name)
		harness.Check(t, os.Rename(renamed(t, "/usr/bin/true"), path))
		r := harness.Cmd(path).With("--no-weakening").Run(t).Succeeded().Silent()
		r.Require(r.Report().Agent == "secure-woc", "%s ran under %s", name, r.Report().Agent)
	}
}

// asked returns the words that a tool prints.
func asked(t *testing.T, args ...string) []string {
	return strings.Fields(harness.Cmd(args...).Native(t).Succeeded().Stdout)
}

// withPython builds the program that embeds it. In the flags, VERSION stands for Python's.
func withPython(t *testing.T, flags ...string) string {
	version := asked(t, "python3", "-c", "import sysconfig; print(sysconfig.get_python_version())")[0]
	flags = strings.Fields(strings.ReplaceAll(strings.Join(flags, " ")+" -I/usr/include/pythonVERSION", "VERSION", version))
	return harness.Compile(t, "testdata/embed/python.c", flags...)
}

func withPerl(t *testing.T, flags ...string) string {
	return harness.Compile(t, "testdata/embed/perl.c", slices.Concat(asked(t, "perl", "-MExtUtils::Embed", "-e", "ccopts"), []string{"-w"}, flags)...)
}

func TestEmbeddedPython(t *testing.T) {
	const static = "-s -L/usr/lib/pythonVERSION/config-VERSION-x86_64-linux-gnu -l:libpythonVERSION-pic.a -lm -lz -lexpat"
	library := withPython(t, "-shared -fPIC -Wl,-soname,python -lpythonVERSION")
	folder := filepath.Dir(library)
	through := func(flags ...string) string {
		return harness.Compile(t, "testdata/embed/hollow.c", append(flags, library)...)
	}
	for name, c := range map[string]struct {
		program string
		env     []string
	}{
		"linked":       {withPython(t, "-lpythonVERSION"), nil},
		"static":       {withPython(t, static), nil},
		"run_path":     {through("-Wl,-rpath=$ORIGIN/../" + filepath.Base(folder)), nil},
		"library_path": {through(), []string{"LD_LIBRARY_PATH=/absent:" + folder}},
	} {
		t.Run(name, func(t *testing.T) {
			recognised(t, harness.Command{Args: []string{c.program, pythonScript}, Env: c.env}, "serial", "code")
		})
	}
}

// A small set that has had many collisions probes with the high bits of an address.
func TestOrderOfPythonsBuiltInTypes(t *testing.T) {
	const script = `import builtins, itertools, zlib
types = [t for t in vars(builtins).values() if isinstance(t, type)][::4]
orders = [[t.__name__ for t in set(some)] for some in itertools.islice(itertools.combinations(types, 5), 30000)]
print(zlib.crc32(repr(orders).encode())); print("ok")`
	recognised(t, harness.Cmd(withPython(t, "-lpythonVERSION"), script), "serial", "code")
}

func TestEmbeddedPerl(t *testing.T) {
	for name, flags := range map[string]string{"linked": "-lperl", "static": "-s -l:libperl.a -lm -lcrypt"} {
		t.Run(name, func(t *testing.T) {
			recognised(t, harness.Cmd(renamed(t, withPerl(t, strings.Fields(flags)...)), perlScript), "secure-woc", "code")
		})
	}
}

func TestRuntimeThatIsLoadedLate(t *testing.T) {
	library := withPython(t, "-shared -fPIC -Wl,-soname,python -lpythonVERSION")
	command := harness.Cmd(harness.Compile(t, "testdata/embed/late.c"), library, pythonScript)
	t.Run("preloaded", func(t *testing.T) {
		preloading := harness.Cmd(append([]string{"env", "LD_PRELOAD=" + library}, command.Args...)...)
		preloading.Run(t).Finished().Said("late runs with diversity code")
	})
	t.Run("with_no_address_in_its_output", func(t *testing.T) {
		const script = `import json, threading
def work(): [json.dumps({"a": i}) for i in range(5000)]
threads = [threading.Thread(target=work) for _ in range(3)]
[t.start() for t in threads], [t.join() for t in threads], print("ok")`
		recognised(t, harness.Cmd(command.Args[0], library, script), "serial", "full")
	})
	t.Run("no_weakening", func(t *testing.T) {
		command.With("--no-weakening").Run(t).Ended(harness.StatusFailed).Said("no page shift").Printed("")
	})
	t.Run("the_report_names_the_way_out", func(t *testing.T) {
		r := command.Run(t)
		r.Diverged()
		line := regexp.MustCompile(`the line '(.*?)'`).FindStringSubmatch(r.Stderr)
		r.Said("libpython", "too late").Require(line != nil && r.Report().Agent == "serial", "want a profile's line, and the serial agent")
		profile := harness.WriteFile(t, t.TempDir(), "late.toml", []byte("version = 1\n"+line[1]))
		recognised(t, command.With("--profile", profile), "serial", "code")
	})
}

func TestAutoSaysThatItChoseSerial(t *testing.T) {
	harness.IgnoresPolicy(t)
	// Like many that race, this one needs no weakening.
	racing := harness.Cmd(harness.Compile(t, "testdata/races/lost_updates.c")).
		With("--profile", harness.WriteFile(t, t.TempDir(), "p.toml", []byte("version = 1\nmodule.lost_updates.races = true")))
	for name, c := range map[string]struct {
		command harness.Command
		notices int
	}{
		"runtime":        {harness.Cmd("python3", "-c", "pass"), 1},
		"two_programs":   {harness.Cmd("dash", "-c", "sqlite3 -version && python3 -c pass"), 1},
		"no_weakening":   {racing.With("--no-weakening"), 1},
		"quiet":          {racing.With("--quiet"), 0},
		"asked_for":      {racing.With("--agent", "serial"), 0},
		"parallel_agent": {harness.Cmd("perl", "-e", "1"), 0},
	} {
		t.Run(name, func(t *testing.T) {
			r := c.command.Run(t).Succeeded()
			r.Require(r.SerialNotices() == c.notices, "want %d notices", c.notices)
			r.Require(strings.Count(r.Stderr, "\n") == c.notices+len(r.Report().Weakened), "want one line for each notice and weakening")
		})
	}
}

// These are no runtimes, but they too must keep their settings under another name.
func TestToolsUnderAnotherName(t *testing.T) {
	harness.IgnoresPolicy(t)
	for _, c := range []struct{ name, agent, diversity string }{
		{"gpg", "secure-woc", "code"},
		{"sqlite3", "serial", "full"},
	} {
		t.Run(c.name, func(t *testing.T) {
			ranWith(harness.Cmd(renamed(t, "/usr/bin/"+c.name), "--version").Run(t).Succeeded(), c.agent, c.diversity)
		})
	}
}
