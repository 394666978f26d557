package calls

import (
	"bytes"
	"fmt"

	"tandem/internal/mem"
)

// Addresses relates the replicas' address spaces.
type Addresses interface {
	// Same reports whether other is, in the given replica, what leader is in the leader.
	Same(leader mem.Addr, replica int, other mem.Addr) bool
	// Remember notes a value that the kernel will hand back, as each replica gave it. The
	// slice is only valid during the call.
	Remember(values []uint64)
	// Recall returns the given replica's counterpart of a value that the kernel handed back.
	Recall(leader uint64, replica int) uint64
}

// A Difference is the first way in which a follower's call was found to be unlike the
// leader's.
type Difference struct {
	Data    bool // in pointed-to bytes, rather than in the argument itself
	Arg     int  // from 0
	Replica int
	What    string // completes a sentence whose subject is the call

	// Length is the size of the buffer that differs, and Offset is that of the first differing
	// byte, rounded down to 8. Leader and Follower hold up to 16 bytes from there.
	Offset, Length   uint64
	Leader, Follower []byte
	// LeaderAround and FollowerAround hold the bytes on both sides, where a whole address may be.
	LeaderAround, FollowerAround []byte

	// At is the follower's address of the first differing byte, if that is known.
	At    mem.Addr
	index uint64 // of that byte in its buffer

	// LeaderValue and FollowerValue are set if a register or a numeric field differs.
	LeaderValue, FollowerValue uint64
}

// Bytes shows the differing data on one line.
func (d *Difference) Bytes() string {
	return fmt.Sprintf("offset %d of %d   replica 0: % x   replica %d: % x", d.Offset, d.Length, d.Leader, d.Replica, d.Follower)
}

// bytesDiffer describes a difference at index at of two pieces, which start at offset base
// in buffers of the given length.
func bytesDiffer(what string, pieces both[[]byte], at, base, length uint64) *Difference {
	const shown = 16
	from := max((base+at)&^7, base) - base
	window := func(piece []byte, from, size uint64) []byte {
		piece = piece[min(from, uint64(len(piece))):]
		return bytes.Clone(piece[:min(size, uint64(len(piece)))])
	}
	return &Difference{
		Data: true, What: what, Offset: base + from, Length: length, index: base + at,
		Leader: window(pieces.leader, from, shown), Follower: window(pieces.follower, from, shown),
		LeaderAround: window(pieces.leader, at-min(at, shown), 2*shown), FollowerAround: window(pieces.follower, at-min(at, shown), 2*shown),
	}
}

// both holds the leader's and one follower's version of something.
type both[T any] struct{ leader, follower T }

const (
	// bulkSize is the most bytes of a buffer that are held at once.
	bulkSize = 128 << 10
	// batchSize is the same for an array of structures.
	batchSize = 4 << 10
	// maxDepth is how deep arrays nest: the messages of sendmmsg, and the iovecs of each.
	maxDepth = 2
)

type buffers struct {
	bulk    both[[bulkSize]byte]
	batches [maxDepth]both[[batchSize]byte]
	word    [8]byte
}

// A Checker compares and replicates calls. The zero value is ready for use, by one goroutine
// at a time. It holds only scratch space, and allocates nothing for calls that agree.
type Checker struct {
	buffers *buffers
	cookies []uint64
}

// A pair walks the arguments of the leader and of one follower side by side.
type pair struct {
	both[view]
	*buffers
	replica   int
	addresses Addresses
	depth     int // of the array that is being walked
}

func (c *Checker) view(of mem.Memory) view {
	if c.buffers == nil {
		c.buffers = new(buffers)
	}
	return view{Memory: of, word: &c.buffers.word}
}

func (c *Checker) pair(calls []Call, replica int, a Addresses) pair {
	views := both[view]{c.view(calls[0].Mem), c.view(calls[replica].Mem)}
	return pair{both: views, buffers: c.buffers, replica: replica, addresses: a}
}

// blame completes a difference in argument i. A buffer that could not be measured is one
// too, as it has been neither compared nor copied.
func (p *pair) blame(d *Difference, i int) *Difference {
	if d == nil && p.leader.err != nil {
		d = &Difference{What: "has a buffer of unknown size: " + p.leader.err.Error()}
	}
	if d != nil {
		d.Arg, d.Replica = i, p.replica
	}
	return d
}

// A span is a buffer that lies at its own address in each of the two replicas.
type span struct {
	both[mem.Addr]
	length uint64
}

// locate gives a difference that lies in s its address, unless it lies in a buffer that s points to.
func (s span) locate(d *Difference) *Difference {
	if d != nil && d.At == 0 && len(d.Follower) > 0 {
		d.At = s.follower.Add(d.index)
	}
	return d
}

func spanAt(v *both[values], i int, length uint64) span {
	return span{both[mem.Addr]{mem.Addr(v.leader[i]), mem.Addr(v.follower[i])}, length}
}

// read returns what is readable of up to n bytes at an offset in s.
func (p *pair) read(s span, offset, n uint64, into both[[]byte]) both[[]byte] {
	n = min(n, s.length-offset)
	return both[[]byte]{
		into.leader[:p.leader.Read(s.leader.Add(offset), into.leader[:n])],
		into.follower[:p.follower.Read(s.follower.Add(offset), into.follower[:n])],
	}
}

func (p *pair) readBulk(s span, offset, n uint64) both[[]byte] {
	return p.read(s, offset, n, both[[]byte]{p.bulk.leader[:], p.bulk.follower[:]})
}

// readBatch reads whole structures, into space that outlasts the reading of their targets.
func (p *pair) readBatch(s span, offset uint64, of *shape) both[[]byte] {
	batch := &p.batches[p.depth]
	return p.read(s, offset, of.batch(), both[[]byte]{batch.leader[:], batch.follower[:]})
}

// batch returns the size of as many whole structures as are read at once.
func (s *shape) batch() uint64 { return batchSize / s.size * s.size }

// element returns the structure at an offset in a batch, and its fields.
func (s *shape) element(batch both[[]byte], at uint64) (raw both[[]byte], v both[values]) {
	raw = both[[]byte]{batch.leader[at:][:s.size], batch.follower[at:][:s.size]}
	return raw, both[values]{s.decode(raw.leader), s.decode(raw.follower)}
}
