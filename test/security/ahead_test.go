package security_test

import (
	"bytes"
	"io"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"tandem/internal/monitor/journal"
	"tandem/internal/tracee"
	"tandem/test/harness"
)

// unleash lets a follower go on that testdata/leash.h keeps behind.
func (r run) unleash(program string) {
	r.t.Helper()
	pid := r.replica(follower)
	program, err := filepath.EvalSymlinks(program)
	harness.Check(r.t, err)
	for _, m := range mappings(r.t, pid, func(m tracee.Mapping) bool { return m.Name == program && m.Perms[1] == 'w' }) {
		data := make([]byte, m.End-m.Start)
		if at := bytes.Index(data[:pid.Read(m.Start, data)], []byte("the follower waits")); at >= 0 {
			pid.Write(m.Start.Add(uint64(at)), []byte{0})
			return
		}
	}
	r.t.Fatal("the follower has no leash")
}

// startOnInput starts a case with an input file before its other files. The test shares the offset of that, and so
// sees how far the leader has come.
func startOnInput(t *testing.T, start harness.Starter, source, name string, files ...*os.File) (r run, program string, consumed func() int64) {
	input, err := os.Open(harness.WriteFile(t, t.TempDir(), "input", make([]byte, 4096)))
	harness.Check(t, err)
	t.Cleanup(func() { input.Close() })
	command := harness.Cmd(compile(t, source), name)
	command.Files = append([]*os.File{input}, files...)
	return awaitQuestion(t, start(command, t)), command.Args[0], func() int64 {
		offset, err := input.Seek(0, io.SeekCurrent)
		harness.Check(t, err)
		return offset
	}
}

func TestNoEffectGetsOutWhileTheLeaderIsAhead(t *testing.T) {
	for _, name := range strings.Fields("same_inputs other_inputs fewer_inputs endless_inputs") {
		for _, which := range roles {
			t.Run(name+"/"+string(which), func(t *testing.T) {
				native, _, _ := startOnInput(t, harness.Command.StartNative, "ahead", name)
				native.choose(leader)
				requireHarm(t, native.answer(0))
				harness.Repeat(t, 30, func(t *testing.T) {
					r, program, consumed := startOnInput(t, harness.Command.Start, "ahead", name)
					r.choose(which)
					r.Await(" ready\n")
					r.choose(follower)
					if r.Await("set\n"); harness.Policy() != "strict" {
						r.Until("the leader to be ahead", func() bool { return consumed() > 0 })
					}
					r.unleash(program)
					result := requireNoHarm(t, r.Wait())
					result.Diverged()
					result.Require(!strings.Contains(result.Stdout, "sent"), "the honest replica's output was sent")
					if most, ok := map[string]int64{"strict": 2 * 10, "balanced": journal.MostAhead}[harness.Policy()]; ok {
						result.Require(consumed() <= most, "the leader has consumed %d bytes, and may have %d", consumed(), most)
					}
				})
			})
		}
	}
}
