package calls

import (
	"encoding/binary"

	"tandem/internal/mem"
)

// Stage returns a version of the leader's call in which all that the kernel writes goes to
// room, which is in the leader too, and how much room that takes. Replicate can then copy
// from the staged call to every replica, the leader included, at a moment of its choice.
//
// If the room is too small, or the size is 0, the staged call must not be used.
func (c *Checker) Stage(r *Row, leader Call, room mem.Range) (Call, uint64) {
	p := staging{pair: c.pair([]Call{leader}, 0, nil), room: room}
	v := r.decode(&leader)
	for i := range r.args {
		if moved, ok := p.target(&r.args[i], &v, i); ok {
			leader.Args[i] = uint64(moved)
		}
	}
	return leader, p.used
}

type staging struct {
	pair
	room mem.Range
	used uint64
}

// target moves what sibling i points to, if the kernel writes it or anything that it leads to.
func (p *staging) target(a *arg, v *values, i int) (mem.Addr, bool) {
	const sector = 512 // Direct I/O needs buffers of this size and more to stay aligned.
	from := mem.Addr(v[i])
	if a.kind != kindPointer || a.written == 0 || from == 0 || !a.when.holds(v) {
		return 0, false
	}
	if _, ok := p.leader.load(from, 1); !ok {
		return 0, false // The kernel must find the bad pointer itself.
	}
	length := a.bytes(p.leader.count(a.count, v))
	if p.used = (p.used + 15) &^ 15; length >= sector {
		p.used = mem.PageUp(p.used)
	}
	to := p.room.Start.Add(p.used)
	p.used += length
	if a.read || a.shape != nil {
		p.copyIn(span{both[mem.Addr]{from, to}, length}, a.shape)
	}
	return to, true
}

// copyIn fills a staged buffer, and stages the targets of the structures in it.
func (p *staging) copyIn(s span, of *shape) {
	step := uint64(batchSize)
	batch := make([]byte, min(step, s.length))
	if of != nil {
		step = of.batch()
	}
	for offset := uint64(0); offset < s.length; offset += step {
		piece := batch[:p.leader.Read(s.leader.Add(offset), batch[:min(step, s.length-offset)])]
		for at := uint64(0); of != nil && at+of.size <= uint64(len(piece)); at += of.size {
			p.structure(of, piece[at:][:of.size])
		}
		if p.used <= p.room.Size() {
			p.leader.Write(s.follower.Add(offset), piece)
		}
		if uint64(len(piece)) < step {
			return
		}
	}
}

func (p *staging) structure(of *shape, raw []byte) {
	v := of.decode(raw)
	for i := range of.fields {
		if moved, ok := p.target(&of.fields[i], &v, i); ok {
			binary.LittleEndian.PutUint64(of.field(raw, i), uint64(moved))
		}
	}
}
