package channels

import "slices"

// A piece is a stretch of a write in which the replicas differ. Places in a channel are counted in bytes,
// or in messages if it keeps those apart.
type piece struct {
	at     uint64
	within uint64   // its offset in its message, or else zero
	own    [][]byte // by replica
	sent   []byte   // what the kernel gets: filler for each grain that differs
	origin *origin
}

func (p piece) length() uint64 { return uint64(len(p.sent)) }

// cost is how much of the monitor's memory it takes.
func (p piece) cost() int {
	const overhead = 128
	return (len(p.own) + 1) * (len(p.sent) + overhead)
}

// part returns some of its bytes, from one offset in it to another.
func (p piece) part(from, to uint64) piece {
	p.own, p.sent = slices.Clone(p.own), p.sent[from:to]
	for r, bytes := range p.own {
		p.own[r] = bytes[from:to]
	}
	return p
}

// A queue holds the pieces that wait in a channel, in order.
type queue struct {
	messages bool
	head     uint64 // the place of whatever is read next
	pieces   []piece
	// tail is the place of whatever is written next. It is zero unless the latest write was a withheld one.
	tail uint64

	size, charged int // their cost, and how much of that the run knows of
	// overhang means that a writer was killed, so the last pieces may never have been sent.
	overhang bool
	// lost means that a reader took an unknown amount.
	lost bool
}

// between returns what lies from one place up to another, moved so that the first becomes to.
func (q *queue) between(from, until, to uint64) (found []piece) {
	for _, p := range q.pieces {
		end := p.at + p.length()
		if q.messages {
			end = p.at + 1
		}
		if p.at >= until {
			break
		}
		if end <= from || from == until {
			continue
		}
		if start := max(p.at, from); !q.messages && (p.at < from || end > until) {
			p = p.part(start-p.at, min(end, until)-p.at)
			p.at = start
		}
		p.at += to - from
		found = append(found, p)
	}
	return found
}

const endless = ^uint64(0)

func (q *queue) push(pieces ...piece) {
	for _, p := range pieces {
		q.pieces, q.size = append(q.pieces, p), q.size+p.cost()
	}
}

// cutFrom drops all that lies at a place or after it.
func (q *queue) cutFrom(place uint64) {
	for len(q.pieces) > 0 {
		last := q.pieces[len(q.pieces)-1]
		if last.at < place && (q.messages || last.at+last.length() <= place) {
			return
		}
		q.pieces, q.size = slices.Delete(q.pieces, len(q.pieces)-1, len(q.pieces)), q.size-last.cost()
		if last.at < place {
			q.push(last.part(0, place-last.at))
		}
	}
	q.lost = false
}

// advance drops what has been read.
func (q *queue) advance(by uint64) {
	for q.head += by; len(q.pieces) > 0 && q.pieces[0].at < q.head; {
		first := &q.pieces[0]
		q.size -= first.cost()
		if read := q.head - first.at; !q.messages && read < first.length() {
			*first = first.part(read, first.length())
			first.at, q.size = q.head, q.size+first.cost()
			return
		}
		*first, q.pieces = piece{}, q.pieces[1:]
	}
}
