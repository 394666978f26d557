package answers

import (
	"debug/elf"
	"math/rand/v2"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"tandem/test/harness"
)

func TestAProgramThatIsCutShort(t *testing.T) {
	harness.IgnoresPolicy(t)
	path := harness.WriteFile(t, t.TempDir(), "ls", []byte(harness.ReadFile(t, "/bin/ls")[:20000]))
	harness.Cmd(path).Run(t).Ended(harness.KilledBy(syscall.SIGSEGV)).Said("cut short")
	harness.Cmd("sh", "-c", `"$0"; echo $?`, path).MatchesNative(t, 20)
	for _, thread := range []string{"first", "second"} {
		command := harness.Program(t, "exec_among_threads", thread, path)
		command.Native(t).Ended(harness.KilledBy(syscall.SIGSEGV))
		harness.Repeat(t, 100, func(t *testing.T) { command.Run(t).Ended(harness.KilledBy(syscall.SIGSEGV)) })
	}
}

// damage cuts a program short, or changes its headers or its dynamic section.
func damage(t *testing.T, random *rand.Rand, path string) []byte {
	file, err := elf.Open(path)
	harness.Check(t, err)
	defer file.Close()
	content := []byte(harness.ReadFile(t, path))
	const headers, entry = 64, 56
	start, size := uint64(0), headers+entry*uint64(len(file.Progs))
	switch dynamic := file.Section(".dynamic"); random.IntN(5) {
	case 0:
		return content[:random.IntN(len(content))]
	case 1:
		start, size = dynamic.Offset, dynamic.Size
	}
	for range 1 + random.IntN(3) {
		content[start+random.Uint64N(size)] = []byte{0, 1, 0x7f, 0xff, byte(random.Uint32())}[random.IntN(5)]
	}
	return content
}

// A damaged program may use any address, so natively too its end can vary with its layout.
func TestADamagedProgramEndsAsNativelyOrIsRefused(t *testing.T) {
	harness.IgnoresPolicy(t)
	seed := uint64(0)
	harness.Repeat(t, 30, func(t *testing.T) {
		for range 20 {
			seed++
			path := harness.WriteFile(t, t.TempDir(), "true", damage(t, rand.New(rand.NewPCG(seed, 0)), "/bin/true"))
			// A shell would read what the kernel turns down as a script.
			command := harness.Program(t, "exec_among_threads", "child", path)
			native, r := command.Native(t), command.Run(t)
			isRefused := r.Status == harness.StatusFailed && r.Report().Outcome == "unsupported"
			crashes := strings.HasPrefix(native.Stdout, "signal") && (strings.HasPrefix(r.Stdout, "signal") || r.Status == harness.StatusDiverged && r.Report().Divergence.Kind == "crash")
			r.Require(isRefused || crashes || r.Stdout == native.Stdout, "with seed %d it natively gives %v", seed, native)
		}
	})
}

func TestSIGTERMWorksAtEveryMoment(t *testing.T) {
	harness.IgnoresPolicy(t)
	random := rand.New(rand.NewPCG(1, 0))
	harness.Repeat(t, 30, func(t *testing.T) {
		for _, signal := range []syscall.Signal{syscall.SIGTERM, syscall.SIGINT} {
			for range 5 {
				p := harness.Cmd("env", "env", "sleep", "1000").Start(t)
				time.Sleep(time.Duration(random.Int64N(int64(30 * time.Millisecond)))) // This chooses the moment.
				p.Signal(signal)
				p.Wait().Ended(harness.KilledBy(signal))
			}
		}
	})
}

func TestALowAddressLimitWorksOrIsRefused(t *testing.T) {
	harness.IgnoresPolicy(t)
	command := harness.Program(t, "errors", "unknown_call", "hot")
	command.Run(t).Finished() // This fills the site cache.
	for limit := 100_000; limit <= 2_100_000; limit += 100_000 {
		command.Caller = []string{"prlimit", "--as=" + strconv.Itoa(limit<<10)}
		if r := command.Run(t); limit >= 1_000_000 || r.Status == 0 {
			r.Finished()
		} else {
			r.Ended(harness.StatusFailed).Said("ulimit -v")
		}
	}
}

func TestTheDescriptorsThatAreAskedForAreEnough(t *testing.T) {
	harness.IgnoresPolicy(t)
	command := harness.Cmd("pigz", "-p4", "-c", "/usr/bin/perl")
	command.Caller = []string{"prlimit", "--nofile=10"}
	_, asked, _ := strings.Cut(command.Run(t).Ended(harness.StatusFailed).Stderr, "needs ")
	command.Caller[1] = "--nofile=" + strings.Fields(asked)[0]
	command.Run(t).Succeeded()
}
