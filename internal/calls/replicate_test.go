package calls

import (
	"bytes"
	"testing"

	"tandem/internal/guest/sys"

	"golang.org/x/sys/unix"
)

const (
	failedWithEINVAL Result = -Result(unix.EINVAL)
	restartBlock     Result = -516
)

// wrote marks bytes that the kernel wrote for the leader. They are stale in a follower until
// they are replicated.
type wrote func(value []byte) []byte

func TestReplicate(t *testing.T) {
	for name, test := range map[string]struct {
		nr        Number
		res       Result
		arguments func(f *fake, w wrote) []uint64
	}{
		"short read": {sys.Read, 2, func(f *fake, w wrote) []uint64 { return []uint64{0, f.put(w([]byte("ab")), f.stale(7)), 9} }},
		"long read": {sys.Read, 2*bulkSize + 1, func(f *fake, w wrote) []uint64 {
			return []uint64{0, f.put(w(make([]byte, 2*bulkSize+1)), f.stale(7)), 3 * bulkSize}
		}},
		"failed stat": {sys.Fstat, failedWithEINVAL, func(f *fake, _ wrote) []uint64 { return []uint64{0, f.put(f.stale(144))} }},
		"truncated datagram": {sys.Recvfrom, 100, func(f *fake, w wrote) []uint64 {
			return []uint64{3, f.put(w([]byte("ab")), f.stale(200)), 2, unix.MSG_TRUNC, 0}
		}},
		"skipped stream": {sys.Recvfrom, 100, func(*fake, wrote) []uint64 { return []uint64{3, 8, 100, unix.MSG_TRUNC, 0} }},
		"readv": {sys.Readv, 3, func(f *fake, w wrote) []uint64 {
			return []uint64{0, f.put(u64(f.put(w([]byte("ab")), f.stale(1)), 2, f.put(w([]byte("c")), f.stale(4)), 5, 8, 8)), 3}
		}},
		"interrupted sleep": {sys.Nanosleep, restartBlock, func(f *fake, w wrote) []uint64 { return []uint64{0, f.put(w(u64(1, 2)))} }},
		"finished sleep":    {sys.Nanosleep, 0, func(f *fake, _ wrote) []uint64 { return []uint64{0, f.put(f.stale(16))} }},
		"interrupted poll": {sys.Poll, restartBlock, func(f *fake, w wrote) []uint64 {
			return []uint64{f.put(f.stale(6), w(u16(0)), f.stale(8)), 1, 0}
		}},
		"many descriptors": {sys.Poll, 1, func(f *fake, w wrote) []uint64 {
			return []uint64{f.put(bytes.Repeat(append(f.stale(6), w(u16(1))...), 1000)), 1000, 0}
		}},
		"interrupted select": {sys.Select, -514, func(f *fake, w wrote) []uint64 {
			return []uint64{1, f.put(f.stale(8)), 0, 0, f.put(w(u64(1, 2)))}
		}},
		"no child yet": {sys.Wait4, 0, func(f *fake, _ wrote) []uint64 { return []uint64{1, f.put(f.stale(4)), 1, 0} }},
		"message": {sys.Msgrcv, 2, func(f *fake, w wrote) []uint64 {
			return []uint64{1, f.put(w(u64(7)), w([]byte("ab")), f.stale(7)), 9, 0, 0}
		}},
		"signal from the kernel": {sys.RtSigtimedwait, 17, func(f *fake, w wrote) []uint64 {
			return []uint64{0, f.put(w(u32(17, 0, 1)), w(make([]byte, 116)), f.stale(1)), 0, 8}
		}},
	} {
		row, calls := build(test.nr, 3, func(f *fake) []uint64 {
			return test.arguments(f, func(value []byte) []byte { return either(f, value, f.stale(len(value))) })
		})
		_, want := build(test.nr, 3, func(f *fake) []uint64 {
			return test.arguments(f, func(value []byte) []byte { return value })
		})
		if d := new(Checker).Replicate(row, calls, test.res, new(offsets)); d != nil {
			t.Errorf("%s: %+v", name, d)
		}
		for replica := range calls {
			for i, r := range regionsOf(want[replica]) {
				requireRegion(t, name, calls[replica], i, r.bytes)
			}
		}
	}
}

func requireRegion(t *testing.T, name string, c Call, i int, want ...[]byte) {
	t.Helper()
	if got := regionsOf(c)[i].bytes; !bytes.Equal(got, bytes.Join(want, nil)) {
		t.Errorf("%s: region %d holds %.64x, want %.64x", name, i, got, want)
	}
}

func replicated(t *testing.T, nr Number, res Result, arguments builder) (follower Call, f *fake) {
	t.Helper()
	row, calls := build(nr, 2, arguments)
	if d := new(Checker).Replicate(row, calls, res, new(offsets)); d != nil {
		t.Fatalf("%+v", d)
	}
	return calls[1], calls[1].Mem.(*fake)
}

func TestValueIsCutToTheFollowersRoom(t *testing.T) {
	c, f := replicated(t, sys.Getsockname, 0, func(f *fake) []uint64 {
		return []uint64{3, f.put(either(f, []byte("abcdefgh"), f.stale(8))), f.put(u32(either[uint32](f, 16, 3)))}
	})
	requireRegion(t, "address", c, 0, []byte("abc"), f.stale(5))
	requireRegion(t, "length", c, 1, u32(16))
}

func TestMessageHeaderKeepsItsOwnPointers(t *testing.T) {
	c, f := replicated(t, sys.Recvmsg, 1, func(f *fake) []uint64 {
		room := func() uint64 { return f.put(either(f, []byte("abcd"), f.stale(4))) }
		name, data, control := room(), room(), f.put(either(f, append(u64(19, 0), "abcdefgh"...), f.stale(24)))
		header := f.msghdr(name, either[uint32](f, 99, 2), f.put(u64(data, 4)), 1, control, either[uint64](f, 24, 32))
		return []uint64{3, f.put(header), 0}
	})
	requireRegion(t, "name", c, 0, []byte("ab"), f.stale(2))
	requireRegion(t, "data", c, 1, []byte("a"), f.stale(3))
	requireRegion(t, "control", c, 2, u64(19, 0), []byte("abc"), f.stale(5))
	at := func(i int) uint64 { return uint64(f.regions[i].start) }
	requireRegion(t, "header", c, 4, u64(at(0)), u32(99), f.stale(4), u64(at(3), 1, at(2), 24), new(fake).stale(4), f.stale(4))
}

func TestCookiesAreRecalled(t *testing.T) {
	c, f := replicated(t, sys.EpollWait, 1, func(f *fake) []uint64 {
		return []uint64{3, f.put(either(f, u32(1, 5, 0), f.stale(12)), f.stale(12)), 2, 0}
	})
	requireRegion(t, "events", c, 0, u32(1), u64(5+stride), f.stale(12))
}

func TestFollowerThatCannotTakeResults(t *testing.T) {
	for name, spoil := range map[string]func(*region){
		"short":     func(r *region) { r.bytes = r.bytes[:11] },
		"read-only": func(r *region) { r.readOnly = true },
	} {
		for nr, res := range map[Number]Result{sys.Read: 12, sys.EpollWait: 1} {
			row, calls := build(nr, 3, func(f *fake) []uint64 { return []uint64{0, f.put(f.stale(12)), 12, 0} })
			spoil(&regionsOf(calls[2])[0])
			if d := new(Checker).Replicate(row, calls, res, new(offsets)); d == nil || d.Replica != 2 || d.Arg != 1 {
				t.Errorf("%v into a %s buffer gives %+v", nr, name, d)
			}
		}
	}
}
