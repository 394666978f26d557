package calls

import (
	"tandem/internal/mem"
	"tandem/internal/tracee"
)

// Compare returns the first difference between the replicas' arguments, or nil if the kernel
// would read the same from each. If they agree, it tells a of the cookies among them.
func (c *Checker) Compare(r *Row, calls []Call, a Addresses) *Difference {
	return c.compare(r, calls, a, false)
}

func (c *Checker) compare(r *Row, calls []Call, a Addresses, skipsPayload bool) *Difference {
	for replica := 1; replica < len(calls); replica++ {
		p := comparison{c.pair(calls, replica, a), r.Class, skipsPayload, tracee.FD(calls[0].Args[0])}
		v := both[values]{r.decode(&calls[0]), r.decode(&calls[replica])}
		if d := p.registers(r.args, &v); d != nil {
			return d
		}
	}
	c.rememberCookies(r, calls, a)
	return nil
}

type comparison struct {
	pair
	class        Class
	skipsPayload bool
	socket       tracee.FD // if the call has a socket address
}

// registers compares all values before any target, so that the lengths are known to agree.
func (p *comparison) registers(args []arg, v *both[values]) *Difference {
	for i := range args {
		if what := p.value(&args[i], v, i); what != "" {
			return p.blame(&Difference{What: what, LeaderValue: v.leader[i], FollowerValue: v.follower[i]}, i)
		}
	}
	for i := range args {
		if d := p.blame(p.target(&args[i], v, i), i); d != nil {
			return d
		}
	}
	return nil
}

// value says how sibling i itself differs, if it does.
func (p *comparison) value(a *arg, v *both[values], i int) string {
	ours, theirs := v.leader[i], v.follower[i]
	if !a.when.holds(&v.leader) {
		return ""
	}
	switch {
	case a.kind == kindNumber && a.read && ours != theirs:
		return "has a different " + a.notation.noun()
	case a.kind == kindPointer && (ours == 0) != (theirs == 0):
		return "has a pointer that is null in only one replica"
	case a.kind == kindAddress && !p.samePlace(mem.Addr(ours), mem.Addr(theirs)):
		return "names a different place in memory"
	}
	return ""
}

func (p *comparison) samePlace(ours, theirs mem.Addr) bool {
	// Nothing is mapped in the first page, so values such as SIG_IGN stand for themselves.
	if ours < mem.PageSize || theirs < mem.PageSize {
		return ours == theirs
	}
	return p.addresses.Same(ours, p.replica, theirs)
}

// target compares what sibling i points to.
func (p *comparison) target(a *arg, v *both[values], i int) *Difference {
	if a.kind != kindPointer || !a.read || v.leader[i] == 0 || !a.when.holds(&v.leader) || p.skipsPayload && a.role == rolePayload {
		return nil
	}
	s := spanAt(v, i, a.bytes(p.leader.count(a.count, &v.leader)))
	return s.locate(p.content(a, s, v, i))
}

func (p *comparison) content(a *arg, s span, v *both[values], i int) *Difference {
	switch a.content {
	case contentText:
		_, d := p.text(s, a.notation)
		return d
	case contentTextList:
		return p.textList(s, a.width)
	case contentSockaddr, contentPeer:
		return p.sockaddr(a.content, s)
	case contentControl:
		return p.control(s, a.width)
	case contentBitmap:
		return p.bitmap(s, nonNegative(v.leader[a.count.sibling]))
	case contentStructures:
		return p.structures(s, a.shape)
	case contentHeaded:
		return p.structures(spanAt(v, i, a.header), a.shape)
	case contentVersioned:
		return p.versioned(s, a.shape)
	}
	return p.raw(s, 0, s.length)
}

func (p *comparison) structures(s span, of *shape) *Difference {
	for offset := uint64(0); offset < s.length; offset += of.batch() {
		batch := p.readBatch(s, offset, of)
		readable := uint64(min(len(batch.leader), len(batch.follower)))
		for at := uint64(0); at+of.size <= readable; at += of.size {
			if d := p.structure(of, batch, at, offset, s.length); d != nil {
				return d
			}
		}
		if len(batch.leader) != len(batch.follower) {
			return bytesDiffer(unevenlyReadable, batch, readable, offset, s.length)
		}
		if readable < of.batch() {
			break
		}
	}
	return nil
}

// versioned compares a structure whose missing tail counts as zeros.
func (p *comparison) versioned(s span, of *shape) *Difference {
	// The kernel requires the rest to be zeros.
	if d := p.raw(s, of.size, min(s.length, mem.PageSize)); d != nil {
		return d
	}
	s.length = min(s.length, of.size)
	batch := p.readBatch(s, 0, of)
	readable := uint64(min(len(batch.leader), len(batch.follower)))
	if len(batch.leader) != len(batch.follower) {
		return bytesDiffer(unevenlyReadable, batch, readable, 0, s.length)
	}
	batch = both[[]byte]{batch.leader[:of.size], batch.follower[:of.size]}
	clear(batch.leader[readable:])
	clear(batch.follower[readable:])
	return p.structure(of, batch, 0, 0, s.length)
}

// structure compares the element at index at of a batch, which starts at offset base in an
// array of the given length.
func (p *comparison) structure(of *shape, batch both[[]byte], at, base, length uint64) *Difference {
	raw, v := of.element(batch, at)
	for i := range of.fields {
		f, offset := &of.fields[i], at+of.offsets[i]
		if what := p.value(f, &v, i); what != "" {
			d := bytesDiffer(what, batch, offset, base, length)
			d.LeaderValue, d.FollowerValue = v.leader[i], v.follower[i]
			return d
		}
		if f.kind == kindInline && f.read && f.when.holds(&v.leader) {
			field := both[[]byte]{of.field(raw.leader, i), of.field(raw.follower, i)}
			if d := sameContent(f.content, field, base+offset, length); d != nil {
				return d
			}
		}
	}
	p.depth++
	defer func() { p.depth-- }()
	for i := range of.fields {
		if d := p.target(&of.fields[i], &v, i); d != nil {
			return d
		}
	}
	return nil
}

// rememberCookies looks one level deep, which is where every call keeps its cookie.
func (c *Checker) rememberCookies(r *Row, calls []Call, a Addresses) {
	v := r.decode(&calls[0])
	for i := range r.args {
		pointer := &r.args[i]
		if pointer.shape == nil || v[i] == 0 || !pointer.when.holds(&v) {
			continue
		}
		for j := range pointer.shape.fields {
			if f := &pointer.shape.fields[j]; f.kind == kindCookie && f.read {
				c.rememberCookie(calls, i, pointer.shape.offsets[j], f.width, a)
			}
		}
	}
}

func (c *Checker) rememberCookie(calls []Call, arg int, offset, width uint64, a Addresses) {
	c.cookies = c.cookies[:0]
	for replica := range calls {
		p := c.pair(calls, replica, a)
		value, ok := p.follower.load(mem.Addr(calls[replica].Args[arg]).Add(offset), width)
		if !ok {
			return // The kernel will fail the call, and keep nothing.
		}
		c.cookies = append(c.cookies, value)
	}
	a.Remember(c.cookies)
}
