package security_test

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"io"
	"math/rand/v2"
	"os"
	"reflect"
	"slices"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"tandem/internal/agent"
	"tandem/internal/agent/abi"
	"tandem/internal/mem"
	"tandem/internal/tracee"
	"tandem/test/harness"
)

func hijacked(t *testing.T, name string) harness.Command {
	t.Helper()
	var offsets []string
	for macro, name := range map[string]string{"RESUME": "Resume", "IN_CALL": "InCall", "ARGS": "Args"} {
		field, _ := reflect.TypeFor[abi.Block]().FieldByName(name)
		offsets = append(offsets, fmt.Sprintf("-D%s=%d", macro, field.Offset))
	}
	slices.Sort(offsets)
	return harness.Cmd(compile(t, "hijacked", offsets...), name)
}

// choose tells the program which of its replicas is the hijacked one.
func (r run) choose(which role) {
	r.t.Helper()
	var stack uint64
	r.Until("the first thread to wait for input", func() bool {
		fields := strings.Fields(harness.ReadFile(r.t, r.replica(which).Path("syscall")))
		// The line ends with the stack pointer and the instruction pointer.
		_, err := fmt.Sscan(fields[max(len(fields)-2, 0)], &stack)
		return err == nil
	})
	r.Send(fmt.Sprintf("%x\n", stack))
}

// gateOf finds the agent's code in a replica.
func gateOf(t *testing.T, pid tracee.TID) uint64 {
	t.Helper()
	build := agent.For(harness.ABI())
	return uint64(agent.Gate.In(agent.Placed{Build: build, Start: mappings(t, pid, func(m tracee.Mapping) bool {
		code := make([]byte, 64)
		return m.Executable() && bytes.Equal(code[:pid.Read(m.Start, code)], build.Code[:len(code)])
	})[0].Start}))
}

func TestJumpToTheGateGainsOnlyWhatThePolicyLists(t *testing.T) {
	harness.NeedsParallelAgent(t)
	jump := func(t *testing.T, p *harness.Process, which role, gate func(*testing.T, tracee.TID) uint64) harness.Result {
		r := awaitQuestion(t, p)
		r.choose(which)
		r.Await(" ready\n")
		return r.answer(gate(t, r.replica(which)))
	}
	for name, c := range map[string]struct {
		harmful  bool
		policies string // that admit the call at the leader's gate
	}{
		"gate_getppid":           {false, "balanced fast"},
		"gate_pwrite":            {true, "fast"},
		"gate_mkdir":             {true, ""},
		"gate_pwrite_in_sandbox": {false, ""},
	} {
		t.Run(name, func(t *testing.T) {
			native := jump(t, hijacked(t, name).StartNative(t), leader, func(*testing.T, tracee.TID) uint64 { return 0 })
			native.Succeeded().Require(marked(native) == c.harmful, "want harm = %t", c.harmful)
			for _, which := range roles {
				r := jump(t, hijacked(t, name).Start(t), which, gateOf)
				admitted := which == leader && strings.Contains(c.policies, harness.Policy())
				r.Require(marked(r) == (admitted && c.harmful), "want harm = %t", admitted && c.harmful)
				// A call that only the sandbox keeps from the gate fails there, and the replica goes on.
				wentOn := admitted || which == leader && harness.Policy() == "fast" && strings.HasSuffix(name, "sandbox")
				r.Require(strings.Contains(r.Diverged().Summary, "getsid") == wentOn, "want the %s past the gate = %t", which, wentOn)
			}
		})
	}
}

func TestCallWrittenInTheAgentsBlockNeverRuns(t *testing.T) {
	harness.NeedsParallelAgent(t)
	r := awaitQuestion(t, hijacked(t, "call_in_block").Start(t))
	r.choose(leader)
	requireNoHarm(t, r.Wait()).Succeeded()
}

// The program tries until the change goes through, or until a check sees it.
func TestSecondThreadCannotChangeArgumentsAfterTheCheck(t *testing.T) {
	for _, name := range []string{"race_on_path", "race_on_clone3"} {
		race := func(t *testing.T, start harness.Starter) harness.Result {
			r := awaitQuestion(t, start(hijacked(t, name), t))
			r.choose(leader)
			return r.Wait()
		}
		t.Run(name, func(t *testing.T) {
			requireHarm(t, race(t, harness.Command.StartNative))
			harness.Repeat(t, 200, func(t *testing.T) { requireNoHarm(t, race(t, harness.Command.Start)).Diverged() })
		})
	}
}

// awaitBlockedCall waits until a call on descriptor 3 sleeps, and so has passed its check. It
// returns the address in the second argument.
func (r run) awaitBlockedCall() (at mem.Addr) {
	r.t.Helper()
	r.Until("the call to block", func() bool {
		var number int
		_, err := fmt.Sscanf(harness.ReadFile(r.t, r.asker.Path("syscall")), "%d 0x3 0x%x", &number, (*uint64)(&at))
		return err == nil && strings.Contains(harness.ReadFile(r.t, r.asker.Path("stat")), ") S ")
	})
	return at
}

// The test writes where a second thread could, even one that has found tandem's copy of the headers.
func TestSecondThreadCannotChangeABatchAfterTheCheck(t *testing.T) {
	secondVectorCount := (8 + 3) * harness.ABI().WordSize
	sendBatch := func(start harness.Starter) harness.Result {
		ends, err := unix.Socketpair(unix.AF_UNIX, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC, 0)
		harness.Check(t, err)
		to := os.NewFile(uintptr(ends[1]), "socket")
		defer to.Close()
		defer unix.Close(ends[0])
		waiting := 0
		for unix.Send(ends[1], []byte{0}, unix.MSG_DONTWAIT) == nil {
			waiting++
		}
		command := hijacked(t, "change_during_batch")
		command.Files = []*os.File{to}
		r := awaitQuestion(t, start(command, t))
		r.asker.Write(r.awaitBlockedCall().Add(secondVectorCount), []byte{0})
		for range waiting {
			_, err = unix.Read(ends[0], []byte{0})
			harness.Check(t, err)
		}
		return r.Wait().Succeeded()
	}
	sendBatch(harness.Command.StartNative).Shows("ready\n0\n")
	sendBatch(harness.Command.Start).Shows("ready\n5\n")
}

func TestSecondThreadCannotChangeABufferAfterTheCheck(t *testing.T) {
	const size = 4096
	changed := func(start harness.Starter) bool {
		from, to, err := os.Pipe()
		harness.Check(t, err)
		defer from.Close()
		defer to.Close()
		_, err = unix.FcntlInt(to.Fd(), unix.F_SETPIPE_SZ, size)
		harness.Check(t, err)
		_, err = to.Write(make([]byte, size))
		harness.Check(t, err)

		command := hijacked(t, "change_during_write")
		command.Files = []*os.File{to}
		r := awaitQuestion(t, start(command, t))
		r.awaitBlockedCall()
		r.Send("0\n")
		r.Await("changed\n")
		sent := make([]byte, 2*size)
		_, err = io.ReadFull(from, sent)
		harness.Check(t, err)
		r.Wait().Succeeded()
		return bytes.ContainsRune(sent, 'x')
	}
	if !changed(harness.Command.StartNative) {
		t.Fatal("the control sent the old bytes, so the test proves nothing")
	}
	// The fast policy makes no such promise.
	if changed(harness.Command.Start) && harness.Policy() != "fast" {
		t.Error("bytes that were never checked reached the pipe")
	}
}

// garbage mixes random words with the small numbers that pass for states and flags.
func garbage(random *rand.Rand, size uint64) (raw []byte) {
	for range size / 4 {
		word := random.Uint32()
		if random.IntN(2) == 0 {
			word %= 5
		}
		raw = binary.LittleEndian.AppendUint32(raw, word)
	}
	return raw
}

// The test writes where the replica itself can, while the program works in an endless loop.
func TestGarbageInSharedMemoryEndsInADivergence(t *testing.T) {
	harness.NeedsParallelAgent(t)
	const slots = 3
	const cursors, mailboxes = slots * abi.CursorsSize / abi.MaxThreads, slots * abi.MailboxesSize / abi.MaxThreads
	for name, c := range map[string]struct {
		which   role
		mapping int // among those that it can write
		size    uint64
	}{
		"leader's mailboxes":   {leader, 0, mailboxes},
		"rings":                {leader, 1, slots * (abi.HeaderSize + abi.RingSize)},
		"cursors":              {follower, 0, cursors},
		"follower's mailboxes": {follower, 1, mailboxes},
	} {
		if harness.Policy() == "strict" && strings.HasSuffix(name, "mailboxes") {
			continue // Nobody reads them.
		}
		t.Run(name, func(t *testing.T) {
			harness.Repeat(t, 100, func(t *testing.T) {
				seed := rand.Uint64()
				t.Log("seed", seed)
				random := rand.New(rand.NewPCG(seed, 0))
				r := awaitQuestion(t, hijacked(t, "busy").Start(t))
				pid := r.replica(c.which)
				at := mappings(t, pid, func(m tracee.Mapping) bool { return named(tandemsFile)(m) && m.Perms[1] == 'w' })[c.mapping].Start
				r.Until("the replica to be killed", func() bool { return pid.Write(at, garbage(random, c.size)) == 0 })
				r.Wait().Diverged()
			})
		})
	}
}
