package calls

import (
	"bytes"
	"reflect"
	"slices"
	"testing"

	"tandem/internal/guest/sys"
	"tandem/internal/mem"

	"golang.org/x/sys/unix"
)

type example struct {
	nr        Number
	arguments builder
}

// agreeing holds calls in which the replicas differ in every byte that the kernel ignores.
var agreeing = map[string]example{
	"upper half of an int": {sys.Close, func(f *fake) []uint64 { return []uint64{f.staleWord()<<32 | 3} }},
	"open without a mode": {sys.Open, func(f *fake) []uint64 {
		return []uint64{f.put([]byte("/a\x00"), f.stale(9)), unix.O_DIRECTORY}
	}},
	"long path": {sys.Chdir, func(f *fake) []uint64 {
		return []uint64{f.put(bytes.Repeat([]byte("a"), 511), []byte{0}, f.stale(9))}
	}},
	"write": {sys.Write, func(f *fake) []uint64 { return []uint64{1, f.put([]byte("hi"), f.stale(9)), 2} }},
	"write that runs off its mapping": {sys.Write, func(f *fake) []uint64 {
		return []uint64{1, f.put([]byte("short")), 1 << 62}
	}},
	"anonymous mmap": {sys.Mmap, func(f *fake) []uint64 { return []uint64{0, 1, 0, unix.MAP_ANONYMOUS, f.staleWord(), 0} }},
	"mremap":         {sys.Mremap, func(f *fake) []uint64 { return []uint64{f.put(), 1, 2, unix.MREMAP_MAYMOVE} }},
	"futex wake":     {sys.Futex, func(f *fake) []uint64 { return []uint64{f.staleWord(), 1 | futexPrivate, 1} }},
	"unix address": {sys.Bind, func(f *fake) []uint64 {
		return []uint64{3, f.put(u16(unix.AF_UNIX), []byte("s\x00"), f.stale(106)), 110}
	}},
	"abstract address": {sys.Bind, func(f *fake) []uint64 {
		return []uint64{3, f.put(u16(unix.AF_UNIX), []byte("\x00a\x00b"), f.stale(9)), 6}
	}},
	"inet address": {sys.Connect, func(f *fake) []uint64 {
		return []uint64{3, f.put(u16(unix.AF_INET, 80), u32(1), f.stale(8)), 16}
	}},
	"inet6 address": {sys.Bind, func(f *fake) []uint64 {
		return []uint64{3, f.put(u16(unix.AF_INET6, 80), u32(0, 0, 0, 0, 1), f.stale(104)), 128}
	}},
	"link-local address": {sys.Bind, func(f *fake) []uint64 {
		return []uint64{3, f.put(u16(unix.AF_INET6, 80), u32(0, 0x80fe, 0, 0, 1, 2), f.stale(100)), 128}
	}},
	"netlink address": {sys.Bind, func(f *fake) []uint64 {
		return []uint64{3, f.put(u16(unix.AF_NETLINK), f.stale(2), u32(1, 2)), 12}
	}},
	"address of no family": {sys.Bind, func(f *fake) []uint64 { return []uint64{3, f.put(make([]byte, 28)), 28} }},
	"disconnection": {sys.Connect, func(f *fake) []uint64 {
		return []uint64{3, f.put(u16(unix.AF_UNSPEC), f.stale(14)), 16}
	}},
	"poll": {sys.Poll, func(f *fake) []uint64 {
		return []uint64{f.put(u32(3), u16(1), f.stale(2), u32(4), u16(1), f.stale(9)), 2, 0}
	}},
	"select": {sys.Select, func(f *fake) []uint64 {
		return []uint64{9, f.put([]byte{1, either[byte](f, 1, 0xf1)}, f.stale(6)), 0, 0, f.put(u64(1, 2))}
	}},
	"lock": {sys.Fcntl, func(f *fake) []uint64 {
		return []uint64{3, unix.F_SETLK, f.put(u16(1, 0), f.stale(4), u64(0, 1), f.stale(8))}
	}},
	"sendmsg": {sys.Sendmsg, func(f *fake) []uint64 {
		control := f.put(u64(20), u32(1, 1, 7), f.stale(4), u64(17), u32(0, 1), []byte{5}, f.stale(7))
		iovecs := f.put(u64(f.put([]byte("ab")), 2, f.put([]byte("c"), f.stale(1)), 1))
		return []uint64{3, f.put(f.msghdr(f.put(u16(unix.AF_INET, 80), u32(1)), 8, iovecs, 2, control, 48)), 0}
	}},
	"execve": {sys.Execve, func(f *fake) []uint64 {
		return []uint64{f.put([]byte("x\x00")), f.put(u64(f.put([]byte("y\x00"), f.stale(1)), 0), f.stale(8)), 0}
	}},
	"short clone3": {sys.Clone3, func(f *fake) []uint64 {
		return []uint64{f.put(u64(0), f.stale(24), u64(17, f.put(), 4096), f.stale(32)), 64}
	}},
	"sigaction": {sys.RtSigaction, func(f *fake) []uint64 {
		return []uint64{2, f.put(u64(f.put()), u32(0), f.stale(12), u64(5)), 0, 8}
	}},
}

func TestIgnoredBytesAgree(t *testing.T) {
	var c Checker
	for name, e := range agreeing {
		row, calls := build(e.nr, 3, e.arguments)
		if d := c.Compare(row, calls, new(offsets)); d != nil {
			t.Errorf("%s: %+v", name, d)
		}
	}
}

// Every byte that the examples keep equal in all replicas is one that the kernel reads, or
// part of a pointer that leads to some.
func TestEveryReadByteIsCompared(t *testing.T) {
	var c Checker
	for name, e := range agreeing {
		row, calls := build(e.nr, 3, e.arguments)
		for i, r := range regionsOf(calls[2]) {
			for at := range r.bytes {
				if r.bytes[at] != regionsOf(calls[0])[i].bytes[at] {
					continue
				}
				r.bytes[at] ^= 0x80
				if d := c.Compare(row, calls, new(offsets)); d == nil || d.Replica != 2 || !d.Data {
					t.Errorf("%s: changing byte %d of region %d gives %+v", name, at, i, d)
				}
				r.bytes[at] ^= 0x80
			}
		}
	}
}

func TestDifferences(t *testing.T) {
	long := func(f *fake) []byte {
		raw := make([]byte, 3*bulkSize)
		raw[2*bulkSize+11] = byte(f.replica)
		return raw
	}
	for _, test := range []struct {
		example
		want Difference
	}{
		{example{sys.Write, func(f *fake) []uint64 { return []uint64{1, f.put(f.stale(9)), either[uint64](f, 8, 9)} }},
			Difference{Arg: 2, What: "has a different length", LeaderValue: 8, FollowerValue: 9}},
		{example{sys.Write, func(f *fake) []uint64 { return []uint64{1, f.put(long(f)), 3 * bulkSize} }},
			Difference{Data: true, Arg: 1, What: "would send different bytes", Offset: 2*bulkSize + 8, Length: 3 * bulkSize,
				Leader: u64(0, 0), Follower: u64(1<<24, 0), index: 2*bulkSize + 11}},
		{example{sys.Write, func(f *fake) []uint64 { return []uint64{1, f.put([]byte(either(f, "ab", "a"))), 9} }},
			Difference{Data: true, Arg: 1, What: unevenlyReadable, Length: 9, Leader: []byte("ab"), Follower: []byte("a"), index: 1}},
		{example{sys.Time, func(f *fake) []uint64 { return []uint64{either[uint64](f, 0, 8)} }},
			Difference{What: "has a pointer that is null in only one replica", FollowerValue: 8}},
		{example{sys.Brk, func(*fake) []uint64 { return []uint64{stride} }},
			Difference{What: "names a different place in memory", LeaderValue: stride, FollowerValue: stride}},
		{example{sys.Ioctl, func(f *fake) []uint64 { return []uint64{0, either[uint64](f, fioclex, fionclex)} }},
			Difference{Arg: 1, What: "has a different set of flags", LeaderValue: fioclex, FollowerValue: fionclex}},
		{example{sys.Open, func(f *fake) []uint64 { return []uint64{0, unix.O_TMPFILE, uint64(f.replica)} }},
			Difference{Arg: 2, What: "has a different value", FollowerValue: 1}},
	} {
		row, calls := build(test.nr, 2, test.arguments)
		if test.want.Replica = 1; test.want.Data {
			test.want.At = mem.Addr(calls[1].Args[1] + test.want.index)
		}
		got := new(Checker).Compare(row, calls, new(offsets))
		if got != nil {
			got.LeaderAround, got.FollowerAround = nil, nil // The tests of reports cover these.
		}
		if !reflect.DeepEqual(got, &test.want) {
			t.Errorf("%v:\n got %+v\nwant %+v", test.nr, got, &test.want)
		}
	}
}

func TestCookiesAreRemembered(t *testing.T) {
	for op, want := range map[uint64][]uint64{unix.EPOLL_CTL_ADD: {10, 11, 12}, unix.EPOLL_CTL_DEL: nil} {
		row, calls := build(sys.EpollCtl, 3, func(f *fake) []uint64 {
			return []uint64{3, op, 4, f.put(u32(1), u64(10+uint64(f.replica)))}
		})
		var o offsets
		if d := new(Checker).Compare(row, calls, &o); d != nil || !slices.Equal(o.remembered, want) {
			t.Errorf("operation %d: remembered %v, want %v; difference %+v", op, o.remembered, want, d)
		}
	}
}

func TestAgreementAllocatesNothing(t *testing.T) {
	var c Checker
	o := new(offsets)
	check := func(name string, e example, res Result) {
		_, calls := build(e.nr, 2, e.arguments)
		if n := testing.AllocsPerRun(3, func() {
			c.Compare(Lookup(&calls[0]), calls, o)
			c.Replicate(Lookup(&calls[0]), calls, res, o)
		}); n != 0 {
			t.Errorf("%s: %v allocations", name, n)
		}
	}
	for name, e := range agreeing {
		check(name, e, 1)
	}
	check("read", example{sys.Read, func(f *fake) []uint64 { return []uint64{0, f.put(f.stale(9)), 9} }}, 9)
}
