package install

import (
	"path/filepath"
	"strings"
	"testing"

	"tandem/test/harness"
)

// shell returns a command in which "$0" is tandem.
func shell(t *testing.T, script string, args ...string) harness.Command {
	t.Helper()
	return harness.Cmd(append([]string{"bash", "-ec", script, harness.Tandem(t)}, args...)...)
}

func TestEveryCommandHasAnExample(t *testing.T) {
	for _, command := range commands(t) {
		harness.TandemCmd(t, "help", command).Native(t).Succeeded().Silent().Shows("Examples:", "tandem "+command)
	}
}

func TestWrongWordListsTheRightOnes(t *testing.T) {
	for args, right := range map[string]string{"completion": "zsh", "completion csh": "bash", "help me": "doctor", "docter": "doctor"} {
		harness.TandemCmd(t, strings.Fields(args)...).Native(t).Ended(harness.StatusFailed).Said(right).Printed("")
	}
}

func TestColour(t *testing.T) {
	alarm := harness.TandemCmd(t, "run", harness.Compile(t, "../testdata/victims/leak.c"), "heap", "write", "200", "8")
	for _, command := range []harness.Command{alarm, harness.TandemCmd(t, "doctor")} {
		for _, c := range []struct {
			env                string
			terminal, coloured bool
		}{{"NO_COLOR=", true, true}, {"NO_COLOR=1", true, false}, {"TERM=dumb", true, false}, {"NO_COLOR=", false, false}} {
			command.Env, command.Terminal = []string{c.env}, c.terminal
			r := command.Native(t)
			output := r.Stdout + r.Stderr
			r.Require(output != "" && strings.Contains(output, "\x1b") == c.coloured, "want %+v", c)
		}
	}
}

func TestReadOnlyFileSystem(t *testing.T) {
	command := shell(t, `for dir in / "$PWD" "$XDG_CACHE_HOME" /tmp /dev/shm; do mount -o remount,bind,ro "$(stat -c %m "$dir")"; done
		test ! -w . -a ! -w /tmp
		"$0" doctor
		"$0" run "$1"`, harness.Compile(t, "testdata/secretive.c"))
	command.Caller, command.Env = strings.Fields("unshare --map-root-user --mount"), []string{"XDG_CACHE_HOME=" + t.TempDir()}
	command.Native(t).Succeeded().Silent().Shows("note  site cache", "This machine is ready.\ndumpable: 0\n")
}

func TestNonDumpableProgramWithoutRoot(t *testing.T) {
	dir := harness.PublicDir(t)
	public := func(path string) string {
		return harness.WriteFile(t, dir, filepath.Base(path), []byte(harness.ReadFile(t, path)))
	}
	asStranger(t, public(harness.Tandem(t)), "run", public(harness.Compile(t, "testdata/secretive.c"))).Native(t).
		Succeeded().Printed("dumpable: 0\n").Silent()
}

func TestNohup(t *testing.T) {
	shell(t, `mkfifo input
		nohup "$0" run sh -c 'echo ready; read -r line <input; echo "$line"' >output 2>&1 &
		exec 3>input
		kill -HUP $!
		echo survived >&3
		wait $!; cat output`).Native(t).Succeeded().Printed("ready\nsurvived\n")
}

func TestPipeline(t *testing.T) {
	const diedOfSIGPIPE = "141"
	shell(t, `"$0" run yes | "$0" run head -2; echo "${PIPESTATUS[@]}"`).Native(t).Succeeded().Printed("y\ny\n" + diedOfSIGPIPE + " 0\n").Silent()
	shell(t, `"$0" syscalls | true`).Native(t).Silent()
}

func TestOddPaths(t *testing.T) {
	command := shell(t, `mkdir "$2"; cp "$0" "$2/$2 tandem"; cp "$1" "$2/$2"; cd "$2"
		XDG_CACHE_HOME=$PWD "./$2 tandem" run --report "$2.json" --trace "$2.log" --metrics "$2.prom" "./$2" heap write 200 8 || echo $?
		test -s "$2.log"
		cat "$2.json" "$2.prom" | iconv -f UTF-8 -t UTF-8`, harness.Compile(t, "../testdata/victims/leak.c"), "two words \xff\xfe")
	r := command.Native(t).Succeeded().Said(`two words \xff\xfe`, "leak.c")
	r.Shows("86\n{", `"outcome": "diverged"`, `tandem_divergences_total{name="two words ?"} 1`)
}
