package calls

import (
	"bytes"
	"encoding/binary"

	"tandem/internal/mem"
)

// stride is how far each fake replica's memory lies from the one before.
const stride = 1 << 32

// A fake is one replica's memory: regions with unmapped space after each.
type fake struct {
	replica int
	regions []region
}

type region struct {
	start    mem.Addr
	bytes    []byte
	readOnly bool
}

func (f *fake) find(at mem.Addr) (rest []byte, readOnly bool) {
	for _, r := range f.regions {
		if mem.Span(r.start, uint64(len(r.bytes))).Contains(at) {
			return r.bytes[at-r.start:], r.readOnly
		}
	}
	return nil, false
}

func (f *fake) Read(at mem.Addr, into []byte) int {
	rest, _ := f.find(at)
	return copy(into, rest)
}

func (f *fake) Write(at mem.Addr, from []byte) int {
	if rest, readOnly := f.find(at); !readOnly {
		return copy(rest, from)
	}
	return 0
}

// put maps a new region that holds the parts, and returns its address.
func (f *fake) put(parts ...[]byte) uint64 {
	start := uint64(f.replica+1)*stride + uint64(len(f.regions))<<24
	f.regions = append(f.regions, region{start: mem.Addr(start), bytes: bytes.Join(parts, nil)})
	return start
}

// stale returns bytes that differ between replicas.
func (f *fake) stale(n int) []byte { return bytes.Repeat([]byte{0xa0 + byte(f.replica)}, n) }

func (f *fake) staleWord() uint64 { return binary.LittleEndian.Uint64(f.stale(8)) }

// either returns the first value in the leader and the second in a follower.
func either[T any](f *fake, leader, follower T) T {
	if f.replica == 0 {
		return leader
	}
	return follower
}

func u64(v ...uint64) []byte { return encode(v) }
func u32(v ...uint32) []byte { return encode(v) }
func u16(v ...uint16) []byte { return encode(v) }

func encode[T uint16 | uint32 | uint64](v []T) []byte {
	raw, _ := binary.Append(nil, binary.LittleEndian, v)
	return raw
}

// A builder lays out a call's memory in one replica, and returns its arguments.
type builder func(f *fake) []uint64

// build makes a call in each replica. Registers that the builder leaves out are stale.
func build(nr Number, replicas int, arguments builder) (*Row, []Call) {
	calls := make([]Call, replicas)
	for i := range calls {
		f := &fake{replica: i}
		calls[i] = Call{Nr: nr, Mem: f}
		for j := copy(calls[i].Args[:], arguments(f)); j < maxArgs; j++ {
			calls[i].Args[j] = f.staleWord()
		}
	}
	return Lookup(&calls[0]), calls
}

func regionsOf(c Call) []region { return c.Mem.(*fake).regions }

// offsets relates fake replicas.
type offsets struct{ remembered []uint64 }

func (*offsets) Same(leader mem.Addr, replica int, other mem.Addr) bool {
	return other == leader.Add(uint64(replica)*stride)
}

func (o *offsets) Remember(values []uint64) { o.remembered = append(o.remembered, values...) }

func (*offsets) Recall(leader uint64, replica int) uint64 { return leader + uint64(replica)*stride }

// msghdr returns a struct msghdr with stale padding and flags.
func (f *fake) msghdr(name uint64, nameSize uint32, iovecs, count, control, controlSize uint64) []byte {
	return bytes.Join([][]byte{u64(name), u32(nameSize), f.stale(4), u64(iovecs, count, control, controlSize), f.stale(8)}, nil)
}
