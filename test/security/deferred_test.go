package security_test

import (
	"io"
	"net"
	"os"
	"strings"
	"testing"
	"unsafe"

	"tandem/internal/agent/abi"
	"tandem/internal/mem"
	"tandem/internal/tracee"
	"tandem/test/harness"
)

// An outlet gives the program a descriptor. received closes the test's own, and returns all that was written.
type outlet func(t *testing.T) (given *os.File, received func() string)

var outlets = map[string]outlet{"connection": connection, "file": logFile}

func connection(t *testing.T) (*os.File, func() string) {
	listener, err := net.ListenTCP("tcp", &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1)})
	harness.Check(t, err)
	defer listener.Close()
	far, err := net.Dial("tcp", listener.Addr().String())
	harness.Check(t, err)
	t.Cleanup(func() { far.Close() })
	near, err := listener.AcceptTCP()
	harness.Check(t, err)
	defer near.Close()
	given, err := near.File()
	harness.Check(t, err)
	return given, func() string {
		given.Close()
		all, err := io.ReadAll(far)
		harness.Check(t, err)
		return string(all)
	}
}

func logFile(t *testing.T) (*os.File, func() string) {
	const start = "A write that needs a new block is never deferred.\n"
	given, err := os.OpenFile(harness.WriteFile(t, t.TempDir(), "log", []byte(start)), os.O_WRONLY|os.O_APPEND, 0)
	harness.Check(t, err)
	return given, func() string {
		given.Close()
		return strings.TrimPrefix(harness.ReadFile(t, given.Name()), start)
	}
}

func TestNoDeferredWriteIsSentAfterADivergence(t *testing.T) {
	for _, name := range strings.Fields("other_bytes further_write after_other_input") {
		for kind, open := range outlets {
			t.Run(name+"/"+kind, func(t *testing.T) {
				given, received := open(t)
				native, _, _ := startOnInput(t, harness.Command.StartNative, "deferred", name, given)
				native.choose(leader)
				result := native.answer(0).Succeeded()
				result.Require(len(received()) > len("good "), "the control sent nothing after its first write")
				harness.Repeat(t, 30, func(t *testing.T) {
					for _, which := range roles {
						given, received := open(t)
						r, program, consumed := startOnInput(t, harness.Command.Start, "deferred", name, given)
						r.getAhead(which, consumed)
						r.unleash(program)
						result := r.Wait()
						result.Diverged()
						sent := received()
						result.Require(sent == "good ", "with a hijacked %s it sent %q, where both had asked only for the first word", which, sent)
					}
				})
			})
		}
	}
}

// skipJournal moves the follower to the end of its journal, if that has so many entries.
func (r run) skipJournal(entries uintptr) bool {
	const mailboxes, slots = 1, 3 // among the mappings that it can write; and how many of those are in use
	pid := r.replica(follower)
	table := mappings(r.t, pid, func(m tracee.Mapping) bool { return named(tandemsFile)(m) && m.Perms[1] == 'w' })[mailboxes]
	for slot := range uint64(slots) {
		at := table.Start.Add(slot * abi.MailboxesSize / abi.MaxThreads)
		if box, _ := mem.Load[abi.Mailbox](pid, at); uintptr(box.Journaled) >= entries*unsafe.Sizeof(abi.Entry{}) {
			return mem.Store(pid, at.Add(uint64(unsafe.Offsetof(box.Replayed))), box.Journaled)
		}
	}
	return false
}

func TestAFollowerCannotDropADeferredWrite(t *testing.T) {
	harness.Repeat(t, 30, func(t *testing.T) {
		given, received := connection(t)
		r, program, consumed := startOnInput(t, harness.Command.Start, "deferred", "skipped_write", given)
		r.getAhead(follower, consumed)
		if leaderGetsAhead() {
			r.Until("the journal to hold the input too", func() bool { return r.skipJournal(2) })
		}
		r.unleash(program)
		result := r.Wait()
		result.Diverged()
		result.Require(received() == "" && !strings.Contains(result.Stdout, "sent"), "the run went on")
	})
}
