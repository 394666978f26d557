package learn

import (
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"tandem/internal/agent"
	"tandem/internal/calls"
	"tandem/internal/guest/sys"
	"tandem/internal/mem"
	"tandem/internal/patch"
	"tandem/internal/tracee"
	"tandem/internal/x86"
)

const (
	flag mem.Addr = 0x1000
	data mem.Addr = 0x1040
)

// story plays accesses to a detector. Thread 1 has spawned threads 2 and 3.
type story struct {
	*detector
	names []string // of the sites, in order
}

func (s *story) access(thread agent.Holder, name string, at mem.Addr, effect x86.Access) {
	s.sites, s.names = append(s.sites, &site{Access: effect}), append(s.names, name)
	s.Accessed(agent.Access{Thread: thread, Site: patch.SiteID(len(s.sites) - 1), Addr: at})
}

func (s *story) load(thread agent.Holder, name string, at mem.Addr) {
	s.access(thread, name, at, x86.Access{Size: 4, Reads: true})
}

func (s *story) store(thread agent.Holder, name string, at mem.Addr) {
	s.access(thread, name, at, x86.Access{Size: 4, Writes: true})
}

func (s *story) call(thread agent.Holder, result calls.Result, nr calls.Number, args ...uint64) {
	call := calls.Call{Nr: nr}
	copy(call.Args[:], args)
	s.Calls(thread, call)
	s.Returns(thread, call, result)
}

// handOver has thread 1 store data, and thread 2 load it after some steps.
func handOver(between func(*story)) func(*story) {
	return func(s *story) { s.store(1, "put", data); between(s); s.load(2, "get", data) }
}

func futex(wake, wait mem.Addr, result calls.Result) func(*story) {
	return func(s *story) {
		s.call(1, 1, sys.Futex, uint64(wake), tracee.FutexWake|tracee.FutexPrivate)
		s.call(2, result, sys.Futex, uint64(wait), tracee.FutexWait|tracee.FutexPrivate)
	}
}

func TestDetector(t *testing.T) {
	for _, c := range []struct {
		name, racing string
		play         func(*story)
	}{
		{"a flag races but not what it publishes", "set test", handOver(func(s *story) { s.store(1, "set", flag); s.load(2, "test", flag) })},
		{"a flag read too early publishes nothing", "put test set get", handOver(func(s *story) { s.load(2, "test", flag); s.store(1, "set", flag) })},
		{"a flag that is overwritten publishes nothing", "put set reset test get", handOver(func(s *story) {
			s.store(1, "set", flag)
			s.store(3, "reset", flag)
			s.load(2, "test", flag)
		})},
		{"a futex is an edge", "", handOver(futex(flag, flag, 0))},
		{"another futex is not", "put get", handOver(futex(flag, data, 0))},
		{"nor is a timeout", "put get", handOver(futex(flag, flag, -calls.Result(unix.ETIMEDOUT)))},
		{"a pipe is an edge", "", handOver(func(s *story) { s.call(1, 1, sys.Write); s.call(2, 1, sys.Read) })},
		{"a yield is not", "put get", handOver(func(s *story) { s.call(1, 0, sys.SchedYield); s.call(2, 0, sys.SchedYield) })},
		{"a new mapping has no past", "", handOver(func(s *story) { s.call(2, calls.Result(flag), sys.Mmap, 0, mem.PageSize) })},
		{"a birth is an edge", "", func(s *story) { s.store(1, "put", data); s.Spawned(1, 4); s.load(4, "get", data) }},
		{"loads do not race", "", func(s *story) { s.load(1, "a", data); s.load(2, "b", data) }},
		{"neighbours do not race", "", func(s *story) { s.store(1, "a", data); s.store(2, "b", data+4) }},
		{"an overlap across words does", "a b", func(s *story) { s.store(1, "a", data+6); s.store(2, "b", data+9) }},
		{"a forged record is ignored", "", func(s *story) { s.store(9, "a", data); s.Accessed(agent.Access{Thread: 1, Site: 1 << 31}) }},
	} {
		t.Run(c.name, func(t *testing.T) {
			s := &story{detector: newDetector(nil)}
			first := len(s.sites)
			s.Spawned(1, 2)
			s.Spawned(1, 3)
			c.play(s)
			var racing []string
			for i, name := range s.names {
				if s.sites[first+i].raced.Load() {
					racing = append(racing, name)
				}
			}
			if got := strings.Join(racing, " "); got != c.racing {
				t.Errorf("these raced: %q, want %q", got, c.racing)
			}
		})
	}
}
