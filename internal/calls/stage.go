package calls

import (
	"bytes"
	"encoding/binary"
	"slices"

	"tandem/internal/mem"
)

// A Stage holds a copy of what the leader's call points to, laid out for other addresses. The copy
// is what gets compared and what the kernel reads, so no thread can change it in between.
type Stage struct {
	Sealed Area // what the kernel only reads, and all that says what an output sends
	Open   Area // what it writes
	// Faulty means that some of the leader's memory could not be read. The staged call has the
	// kernel meet an unmapped page at the same point.
	Faulty bool
}

// An Area is a part of a Stage. The caller provides Range and Bytes. An unmapped page must follow the range.
type Area struct {
	Range  mem.Range
	Bytes  []byte      // its contents
	Used   uint64      // from the start of the range
	Pieces []mem.Range // the parts that have been filled
	tail   uint64      // bytes of a piece that touches the end of the range
}

// Reach says how much of a call is staged.
type Reach uint8

const (
	// Inputs leaves outputs in place, unless the kernel also reads one of them.
	Inputs Reach = iota
	// Outputs stages those too, so that Replicate can give them to every replica, the leader
	// included, at a moment of the caller's choice. One that points nowhere stays.
	Outputs
	// Everything leaves no pointer into the leader's memory.
	Everything
)

// nowhere is an address that is neither null nor mapped.
const nowhere mem.Addr = 8

// Fits reports whether the areas were large enough.
func (s *Stage) Fits() bool { return s.Sealed.fits() && s.Open.fits() }

// Needs returns the least size of area that the call has asked for.
func (s *Stage) Needs() uint64 { return max(s.Sealed.Used+s.Sealed.tail, s.Open.Used+s.Open.tail) }

func (a *Area) fits() bool { return a.Used+a.tail <= a.Range.Size() }

// IsEmpty reports whether the call has nothing in the area.
func (a *Area) IsEmpty() bool { return a.Used+a.tail == 0 }

// At returns the area's bytes for a part of its range.
func (a *Area) At(r mem.Range) []byte { return a.Bytes[r.Start-a.Range.Start:][:r.Size()] }

// Read implements mem.Memory.
func (s *Stage) Read(at mem.Addr, into []byte) int {
	for _, a := range [...]*Area{&s.Sealed, &s.Open} {
		if a.Range.Contains(at) {
			return copy(into, a.At(mem.Range{Start: at, End: a.Range.End}))
		}
	}
	return 0
}

// Write implements mem.Memory. A stage never changes.
func (s *Stage) Write(mem.Addr, []byte) int { return 0 }

// Stages reports whether staging a call would move any of its arguments.
func (r *Row) Stages(leader *Call, reach Reach) bool {
	for i := range r.args {
		if a := &r.args[i]; a.kind == kindPointer && leader.Args[i] != 0 && (a.read || a.written != 0 && reach > Inputs) {
			return true
		}
	}
	return false
}

// Stage copies what the leader's call points to, and returns the call that points to the copy.
func (c *Checker) Stage(r *Row, leader Call, s *Stage, reach Reach) Call {
	for _, a := range [...]*Area{&s.Sealed, &s.Open} {
		a.Used, a.Pieces, a.tail = 0, a.Pieces[:0], 0
	}
	s.Faulty = false
	if slices.ContainsFunc(r.args, func(a arg) bool { return a.read && a.written != 0 }) {
		reach = max(reach, Outputs)
	}
	p := staging{view: c.view(leader.Mem), Stage: s, reach: reach, sends: r.Class == Output}
	v, staged := r.decode(&leader), In(s, leader.Plain())
	if reach == Everything {
		copy(staged.Args[:], v[:])
	}
	for i := range r.args {
		if r.args[i].kind == kindPointer {
			staged.Args[i] = uint64(p.target(&r.args[i], &v, i))
		}
	}
	return staged
}

type staging struct {
	view
	*Stage
	reach Reach
	sends bool
}

// target stages what sibling i points to, and returns the pointer's new value.
func (p *staging) target(a *arg, v *values, i int) mem.Addr {
	from := mem.Addr(v[i])
	switch ignored := !a.when.holds(v) || !a.read && a.written == 0; {
	case from == 0:
		return 0
	case ignored && p.reach == Everything:
		return nowhere
	case ignored || !a.read && p.reach == Inputs:
		return from
	case a.content == contentTextList:
		return p.textList(from, a.width)
	}
	length := a.bytes(p.count(a.count, v))
	switch {
	case a.content == contentText:
		return p.text(from, length)
	case a.content == contentHeaded && p.writable(from, length) == length:
		return p.headed(from, a.header, length)
	case a.content == contentHeaded:
		p.Faulty = true
		return p.copyIn(&p.Sealed, from, a.header, nil)
	case a.read && (a.written == 0 || p.sends && a.partial):
		return p.copyIn(&p.Sealed, from, length, a.shape)
	case a.read && p.turnsReadOnly(from, length):
		p.Faulty = true
		return p.copyIn(&p.Sealed, from, length, a.shape) // The kernel can then read it, but not write it.
	case a.read:
		return p.copyIn(&p.Open, from, length, a.shape)
	}
	if p.reach == Outputs {
		return p.room(a, from, length)
	}
	return p.Open.take(length, from).Start
}

// A Prober is a mem.Memory that can tell how many bytes of a range could be written.
type Prober interface {
	Writable(mem.Range) uint64
}

func (p *staging) writable(from mem.Addr, length uint64) uint64 {
	if prober, ok := p.view.Memory.(Prober); ok {
		return prober.Writable(mem.Span(from, length))
	}
	return length
}

// turnsReadOnly reports whether what can be written of a buffer is followed by what can only be read.
func (p *staging) turnsReadOnly(from mem.Addr, length uint64) bool {
	writable := p.writable(from, length)
	if writable == length {
		return false
	}
	_, readable := p.load(from.Add(writable), 1)
	return readable
}

// room stages an output, which ends where the leader's own buffer does.
func (p *staging) room(a *arg, from mem.Addr, length uint64) mem.Addr {
	writable := p.writable(from, length)
	switch open := &p.Open; {
	case writable == length && !a.partial && length <= mem.PageSize:
		return p.copyIn(open, from, length, nil) // The kernel may leave some of it as it is.
	case writable == length:
		return open.take(length, from).Start
	case writable == 0 || open.tail > 0:
		return from
	}
	if p.Open.tail = writable; !p.Open.fits() {
		return nowhere
	}
	return p.Open.Range.End - mem.Addr(writable)
}

func (p *staging) headed(from mem.Addr, header, length uint64) mem.Addr {
	to := p.Open.take(length, from)
	if !p.Open.fits() {
		return nowhere
	}
	copied := p.Open.At(mem.Span(to.Start, header))
	if got := p.view.Read(from, copied); got < len(copied) {
		return p.cutShort(&p.Open, copied[:got])
	}
	p.Open.filled(mem.Span(to.Start, header))
	return to.Start
}

// take sets aside a part of the range, for a copy of a buffer.
func (a *Area) take(length uint64, of mem.Addr) mem.Range {
	const sector = 512 // Direct I/O takes whole sectors, and only if they are aligned.
	end := a.Used
	if a.Used = (end + 15) &^ 15; length > 0 && length%sector == 0 {
		a.Used += (uint64(of) - a.Used) % mem.PageSize
	}
	taken := mem.Span(a.Range.Start.Add(a.Used), length)
	if a.Used += length; a.fits() {
		// The gap holds what an earlier call left, which may be another process's.
		clear(a.At(mem.Range{Start: a.Range.Start.Add(end), End: taken.Start}))
	}
	return taken
}

func (a *Area) filled(r mem.Range) {
	if n := len(a.Pieces); n > 0 && r.Start-a.Pieces[n-1].End < 16 {
		a.Pieces[n-1].End = r.End
	} else {
		a.Pieces = append(a.Pieces, r)
	}
}

// copyIn stages a buffer, and the targets of the structures in it.
func (p *staging) copyIn(into *Area, from mem.Addr, length uint64, of *shape) mem.Addr {
	to := into.take(length, from)
	if !into.fits() {
		return nowhere
	}
	copied := into.At(to)
	copied = copied[:p.view.Read(from, copied)]
	into.filled(mem.Span(to.Start, uint64(len(copied))))
	for at := uint64(0); of != nil && at+of.size <= uint64(len(copied)); at += of.size {
		raw := copied[at:][:of.size]
		v := of.decode(raw)
		for i := range of.fields {
			if f := &of.fields[i]; f.kind == kindPointer {
				putNumber(of.field(raw, i), uint64(p.target(f, &v, i)))
			}
		}
	}
	if uint64(len(copied)) < length {
		return p.cutShort(into, copied)
	}
	return to.Start
}

// cutShort moves the readable start of a buffer to the end of the range. A call has no use for two
// such buffers, as the kernel stops at the first.
func (p *staging) cutShort(a *Area, readable []byte) mem.Addr {
	p.Faulty = true
	if len(readable) == 0 || a.tail > 0 {
		return nowhere
	}
	if a.tail = uint64(len(readable)); !a.fits() {
		return nowhere
	}
	to := mem.Range{Start: a.Range.End - mem.Addr(len(readable)), End: a.Range.End}
	copy(a.At(to), readable)
	a.Pieces = append(a.Pieces, to)
	return to.Start
}

// text stages a string of at most limit bytes.
func (p *staging) text(from mem.Addr, limit uint64) mem.Addr {
	const step = 256 // Most strings end well before this.
	a := &p.Sealed
	start, length := a.Range.Start.Add(a.Used), uint64(0)
	for ended := false; !ended && length < limit; {
		piece := mem.Span(start.Add(length), min(step, limit-length))
		if piece.End.Add(a.tail) > a.Range.End {
			a.Used += limit
			return nowhere
		}
		got := throughNUL(a.At(piece)[:p.view.Read(from.Add(length), a.At(piece))])
		length, a.Used = length+uint64(len(got)), a.Used+uint64(len(got))
		if ended = bytes.HasSuffix(got, []byte{0}); !ended && uint64(len(got)) < piece.Size() {
			return p.cutShort(a, a.At(mem.Span(start, length)))
		}
	}
	a.filled(mem.Span(start, length))
	return start
}

// textList stages the argument or environment list of execve.
func (p *staging) textList(from mem.Addr, word uint64) mem.Addr {
	var list []byte
	a, before := &p.Sealed, p.Sealed.Used
	for a.fits() {
		entry, readable := p.load(from.Add(uint64(len(list))), word)
		switch {
		case !readable:
			entry = uint64(nowhere)
		case a.Used-before+uint64(len(list)) > maxTextList:
			entry = 0 // The kernel refuses what there is already.
		case entry != 0:
			entry = uint64(p.text(mem.Addr(entry), maxListedText))
		}
		if list = binary.LittleEndian.AppendUint64(list, entry)[:len(list)+int(word)]; entry == 0 || !readable {
			break
		}
	}
	list = binary.LittleEndian.AppendUint64(list, 0)
	to := a.take(uint64(len(list)), 0)
	if a.fits() {
		copy(a.At(to), list)
		a.filled(to)
	}
	return to.Start
}
