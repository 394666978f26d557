package calls

import (
	"bytes"

	"tandem/internal/mem"
)

// Replicate gives the followers what the kernel wrote for the leader in a call that ended
// with res. It returns a difference if a follower's memory cannot take that.
//
// Every copy is bounded by the follower's own arguments, and no address comes from the leader.
func (c *Checker) Replicate(r *Row, calls []Call, res Result, a Addresses) *Difference {
	for replica := 1; replica < len(calls); replica++ {
		p := replication{pair: c.pair(calls, replica, a), outcome: res.outcome(), left: uint64(max(res, 0))}
		v := both[values]{r.decode(&calls[0]), r.decode(&calls[replica])}
		for i := range r.args {
			if d := p.blame(p.target(&r.args[i], &v, i), i); d != nil {
				return d
			}
		}
	}
	return nil
}

type replication struct {
	pair
	outcome outcomes
	left    uint64 // how much of the result has yet to be assigned to a buffer
}

// target copies what sibling i points to.
func (p *replication) target(a *arg, v *both[values], i int) *Difference {
	written := a.written
	if late := a.lateLimit; late.limit != 0 && p.leader.measure(late, v.leader[late.sibling]) > late.limit {
		written |= onError
	}
	for _, late := range a.lateErrors {
		if late.holds(&v.leader) {
			written |= onError
		}
	}
	if a.kind != kindPointer || written&p.outcome == 0 || v.leader[i] == 0 || !a.when.holds(&v.leader) {
		return nil
	}
	if a.witness != 0 && v.leader[a.witness-1] != 0 {
		if found, _ := p.leader.load(mem.Addr(v.leader[a.witness-1]), 4); found == 0 {
			return nil
		}
	}
	// Where the kernel updates a length, the follower's still gives the room and the leader's
	// now gives the size of the value. Such lengths are copied after their buffers.
	count := min(p.leader.count(a.count, &v.leader), p.follower.count(a.count, &v.follower))
	if a.partial {
		count = min(count, p.left)
		p.left -= count
	}
	s := spanAt(v, i, a.bytes(count))
	switch _, isMonitors := p.leader.Memory.(*Stage); {
	case a.content == contentHeaded:
		return p.headed(a, spanAt(v, i, a.bytes(min(count, p.leader.count(a.filling, &v.leader)))))
	case a.shape != nil:
		return p.structures(s, a.shape)
	case a.gaps != noGaps && !isMonitors: // The monitor clears its own buffer.
		return p.aroundGaps(s, a.gaps, int(a.width))
	}
	return p.raw(s)
}

func (p *replication) headed(a *arg, s span) *Difference {
	if d := p.structures(span{s.both, a.header}, a.shape); d != nil || p.outcome&onSuccess == 0 {
		return d
	}
	return p.raw(span{both[mem.Addr]{s.leader.Add(a.header), s.follower.Add(a.header)}, s.length - a.header})
}

func (p *replication) raw(s span) *Difference {
	for offset := uint64(0); offset < s.length; offset += bulkSize {
		// The leader's buffer may end early: a stream socket skips bytes under MSG_TRUNC, and
		// counts them without storing them.
		piece := p.bulk.leader[:min(bulkSize, s.length-offset)]
		piece = piece[:p.leader.Read(s.leader.Add(offset), piece)]
		if d := p.write(s, offset, piece); d != nil || len(piece) < bulkSize {
			return d
		}
	}
	return nil
}

func (p *replication) write(s span, offset uint64, piece []byte) *Difference {
	if n := p.follower.Write(s.follower.Add(offset), piece); n < len(piece) {
		return cannotTake(s, offset+uint64(n))
	}
	return nil
}

func cannotTake(s span, offset uint64) *Difference {
	return &Difference{Data: true, What: "has a buffer that only the leader can write", Offset: offset &^ 7, Length: s.length}
}

// structures merges the leader's results into the follower's structures, whose other fields
// and padding stay its own.
func (p *replication) structures(s span, of *shape) *Difference {
	for offset := uint64(0); offset < s.length; offset += of.batch() {
		batch := p.readBatch(s, offset, of)
		whole := uint64(len(batch.leader)) / of.size * of.size
		if room := uint64(len(batch.follower)); room < whole {
			return cannotTake(s, offset+room)
		}
		// Only what changed is written: the kernel tolerates some read-only structures, such
		// as the timeout of select.
		from, to := whole, uint64(0)
		for at := uint64(0); at < whole; at += of.size {
			raw, v := of.element(batch, at)
			if d := p.targets(of, &v); d != nil {
				return d
			}
			if end := p.merge(of, raw, &v.leader); end > 0 {
				from, to = min(from, at), at+end
			}
		}
		if d := p.write(s, offset+from, batch.follower[from:max(from, to)]); d != nil || whole < of.batch() {
			return d
		}
	}
	return nil
}

// targets copies what the fields of one structure point to.
func (p *replication) targets(of *shape, v *both[values]) *Difference {
	for i := range of.fields {
		if of.fields[i].kind == kindTally {
			p.left = v.leader[i]
		}
	}
	p.depth++
	defer func() { p.depth-- }()
	for i := range of.fields {
		if d := p.target(&of.fields[i], v, i); d != nil {
			return d
		}
	}
	return nil
}

// merge updates the local copy of a follower's structure, and returns where the last change ends.
func (p *replication) merge(of *shape, raw both[[]byte], leader *values) (end uint64) {
	for i := range of.fields {
		f := &of.fields[i]
		if f.kind == kindPointer || f.written&p.outcome == 0 {
			continue
		}
		value, field := of.field(raw.leader, i), of.field(raw.follower, i)
		// Where a cookie's condition fails, its bytes hold some other, ordinary result.
		switch holds := f.when.holds(leader); {
		case f.kind == kindCookie && holds:
			putNumber(value, p.addresses.Recall(leader[i], p.replica))
		case f.kind != kindCookie && !holds:
			continue
		}
		if f.gaps == gapAfterText {
			value = value[:len(value)-len(bytes.TrimLeft(value[len(throughNUL(value)):], "\x00"))] // It may pad that with zeros.
		}
		if !bytes.Equal(field[:len(value)], value) {
			end = of.offsets[i] + uint64(copy(field, value))
		}
	}
	return end
}
