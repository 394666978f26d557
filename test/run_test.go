package test

import (
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"tandem/test/corpus"
	"tandem/test/harness"
)

func TestFlagsEndAtTheProgram(t *testing.T) {
	tandem(t, "run -n 3 echo -n --report -q").Succeeded().Printed("--report -q").Silent()
}

func TestHelpAndVersion(t *testing.T) {
	for args, want := range map[string]string{"help": "run", "run --help": "--replicas", "version": "tandem", "completion bash": "tandem"} {
		tandem(t, args).Succeeded().Shows(want)
	}
}

func TestExitCode(t *testing.T) {
	// The report tells a program's own 86 or 125 from tandem's.
	for _, code := range []int{0, 1, 86, 125, 255} {
		r := harness.Program(t, "programs/ending", "exit", strconv.Itoa(code)).Run(t).Printed("running\n").Silent()
		requireOutcome(t, r, "exited", harness.Status(code))
	}
}

func TestDeathBySignal(t *testing.T) {
	for args, signal := range map[string]syscall.Signal{
		"abort": syscall.SIGABRT, "fault": syscall.SIGSEGV, "trap": syscall.SIGILL,
		"raise 9": syscall.SIGKILL, "raise 10": syscall.SIGUSR1, "raise 13": syscall.SIGPIPE, "raise 15": syscall.SIGTERM,
	} {
		t.Run(args, func(t *testing.T) {
			command := harness.Program(t, "programs/ending", strings.Fields(args)...)
			r := command.Run(t).Matches(command.Native(t).Ended(harness.KilledBy(signal)))
			r.Require(r.Report().Outcome == "signaled", "want the outcome signaled")
		})
	}
}

func TestFaultInEveryReplicaReachesItsHandler(t *testing.T) {
	harness.Program(t, "programs/ending", "caught-fault").MatchesNative(t, 1)
}

func TestReplicasDieWithTandem(t *testing.T) {
	for _, signal := range []syscall.Signal{syscall.SIGKILL, syscall.SIGTERM, syscall.SIGINT} {
		// This program outlasts its input, so only tandem's end can end it.
		p := harness.Cmd("tail", "-f", harness.WriteFile(t, t.TempDir(), "log", []byte("ready"))).Start(t)
		p.Await("ready")
		p.Signal(signal)
		p.Wait().Ended(harness.KilledBy(signal))
	}
}

func TestInputIsReadAndOutputWrittenOnce(t *testing.T) {
	text := corpus.Text(1, 1<<20)
	r := harness.Command{Args: []string{"tee", "-a", "copy"}, Input: text}.With("-n", "3").Run(t)
	r.Succeeded().Printed(string(text)).Silent()
	r.Require(harness.ReadFile(t, filepath.Join(r.Dir, "copy")) == string(text), "the file differs from the input")
}

func TestTimeRandomnessAndIdsAgree(t *testing.T) {
	command := harness.Program(t, "programs/inputs").With("-n", "3")
	harness.BothWays(t, 100, func(t *testing.T, start harness.Starter) {
		// time(2) lags behind the precise clock by up to a tick.
		before := time.Now().Unix() - 1
		r := start(command, t).Wait().Succeeded().Silent()
		first, _, _ := strings.Cut(r.Stdout, "\n")
		seen, _ := strconv.ParseInt(first, 10, 64)
		r.Require(before <= seen && seen <= time.Now().Unix(), "the program did not see the real time")
	})
}

func TestInheritance(t *testing.T) {
	file, err := os.Open("/etc/passwd")
	harness.Check(t, err)
	defer file.Close()
	for name, command := range map[string]harness.Command{
		"plain":             {},
		"environment":       {Env: []string{"EMPTY=", "ODD=a=b\nc", "GODEBUG=madvdontneed=1", "LD_BIND_NOW="}},
		"empty environment": {Caller: []string{"env", "-i"}},
		"descriptors":       {Files: []*os.File{file, nil, nil, file}},
		"limits":            {Caller: []string{"prlimit", "--nofile=200:900", "--stack=4194304", "--core=0"}},
		"umask":             {Caller: []string{"sh", "-c", `umask 027; exec "$@"`, "sh"}},
		"nohup":             {Caller: []string{"env", "--ignore-signal=HUP,INT"}},
		"ignored signals":   {Caller: []string{"env", "--ignore-signal=QUIT,PIPE,TERM,USR1,TSTP,CHLD"}},
		"blocked signals":   {Caller: []string{"env", "--block-signal=USR2,ALRM"}},
	} {
		t.Run(name, func(t *testing.T) {
			command.Args = harness.Program(t, "programs/inherited", "", "two words", "--", "\xff").Args
			command.Dir = t.TempDir()
			command.MatchesNative(t, 1)
		})
	}
}
