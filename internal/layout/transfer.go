package layout

import "tandem/internal/mem"

// Transfer is Translate for an address of any replica's.
func (l *Layout) Transfer(a mem.Addr, from, to int) mem.Addr {
	if leaders := a - l.dataBase[from] + l.dataBase[0]; l.data().Contains(leaders) {
		return l.Translate(leaders, to)
	}
	if mem.Span(l.gates[from], GateSize).Contains(a) {
		return a - l.gates[from] + l.gates[to]
	}
	if l.lane(from).Contains(a) {
		return a - l.lanes[from] + l.lanes[to]
	}
	if annex := l.annexAt(a, from); annex != nil {
		return a - annex.starts[from] + annex.starts[to]
	}
	if !l.zones.image.Contains(a - l.imageBase[from]) {
		return a
	}
	for i := range l.images {
		s := &l.images[i]
		if leaders := a - l.imageBase[from] - s.shift[from] + l.imageBase[0] + s.shift[0]; l.slotAt(leaders) == s {
			return l.Translate(leaders, to)
		}
	}
	return a
}
