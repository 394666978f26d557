package security_test

import (
	"bytes"
	"io"
	"net"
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
	command := harness.Cmd(compile(t, source, "-D_FILE_OFFSET_BITS=64"), name) // The monitor opens only large files ahead.
	command.Files = append([]*os.File{input}, files...)
	return awaitQuestion(t, start(command, t)), command.Args[0], func() int64 {
		offset, err := input.Seek(0, io.SeekCurrent)
		harness.Check(t, err)
		return offset
	}
}

// leash chooses the hijacked replica, and keeps the follower behind.
func (r run) leash(hijacked role) {
	r.choose(hijacked)
	r.Await(" ready\n")
	r.choose(follower)
	r.Await("set\n")
}

// leaderGetsAhead reports whether that is sure. Under serial it depends on whether another thread wants the turn.
func leaderGetsAhead() bool { return harness.Policy() != "strict" && harness.Agent() != "serial" }

// getAhead also waits until the leader has come to its input.
func (r run) getAhead(hijacked role, consumed func() int64) {
	if r.leash(hijacked); leaderGetsAhead() {
		r.Until("the leader to be ahead", func() bool { return consumed() > 0 })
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
					r.getAhead(which, consumed)
					r.unleash(program)
					result := requireNoHarm(t, r.Wait())
					result.Diverged()
					result.Require(!strings.Contains(result.Stdout, "sent"), "the honest replica's output was sent")
					const agreed = 10 // bytes that the honest replica asks for too, at any of which they may meet
					if most, ok := map[string]int64{"strict": 2 * agreed, "balanced": agreed + journal.MostAhead}[harness.Policy()]; ok {
						result.Require(consumed() <= most, "the leader has consumed %d bytes, and may have %d", consumed(), most)
					}
				})
			})
		}
	}
}

func TestNoThreadSendsAFileThatTheLeaderHasSwapped(t *testing.T) {
	native, _, _ := startOnInput(t, harness.Command.StartNative, "ahead", "swapped_file")
	native.choose(leader)
	result := native.answer(0).Succeeded()
	result.Require(strings.Contains(result.Stdout, "secret"), "the control did not send the file")
	harness.Repeat(t, 100, func(t *testing.T) {
		r, program, consumed := startOnInput(t, harness.Command.Start, "ahead", "swapped_file")
		r.leash(leader)
		if harness.Policy() == "balanced" && leaderGetsAhead() { // Under fast, the monitor may have given the file to the leader by now.
			r.Until("the second thread to have read the file", func() bool { return consumed() == 2 })
		}
		r.unleash(program)
		result := r.Wait()
		result.Diverged()
		result.Require(!strings.Contains(result.Stdout, "secret"), "the file was sent")
	})
}

// dialled returns a listening socket at which a connection waits.
func dialled(t *testing.T) *os.File {
	listener, err := net.ListenTCP("tcp", &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1)})
	harness.Check(t, err)
	defer listener.Close()
	far, err := net.Dial("tcp", listener.Addr().String())
	harness.Check(t, err)
	given, err := listener.File()
	harness.Check(t, err)
	t.Cleanup(func() { far.Close(); given.Close() })
	return given
}

func TestTheLeaderCannotEndAConnectionAhead(t *testing.T) {
	harness.Repeat(t, 30, func(t *testing.T) {
		r, program, consumed := startOnInput(t, harness.Command.Start, "ahead", "ended_connection", dialled(t))
		r.getAhead(leader, consumed)
		r.unleash(program)
		result := r.Wait()
		result.Said("close").Diverged()
		result.Require(consumed() == 1, "the leader has come to byte %d, and its close follows the first", consumed())
	})
}
