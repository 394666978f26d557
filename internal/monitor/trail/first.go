package trail

import (
	"cmp"

	"tandem/internal/calls"
	"tandem/internal/guest"
	"tandem/internal/mem"
	"tandem/internal/monitor/check"
	"tandem/internal/monitor/replica"
)

// firstDifferent returns a follower's address of the first byte that differs in a call, or zero. The
// comparison stops at lengths that differ, as they often do if an address is printed as text.
func firstDifferent(m *check.Mismatch, t *replica.Thread) mem.Addr {
	if m.Row.Class != calls.Output {
		return m.At
	}
	leaders, _ := payload(t.ABI(), m.Leader)
	own, buffers := payload(t.ABI(), t.Call())
	same := 0
	for same < min(len(leaders), len(own)) && leaders[same] == own[same] {
		same++
	}
	var at mem.Addr
	for _, part := range guest.Slice(buffers, uint64(same), 1) {
		if same < len(own) && part.Size() > 0 {
			at = part.Start
		}
	}
	return cmp.Or(at, m.At)
}

// payload returns the first bytes that a call would send, and where all of them are.
func payload(abi *guest.ABI, c calls.Call) (start []byte, buffers []mem.Range) {
	const most = 1 << 20
	for _, message := range abi.Messages(c.Mem, c.Nr, c.Args) {
		buffers = append(buffers, abi.Buffers(c.Mem, message)...)
	}
	for _, part := range guest.Slice(buffers, 0, most) {
		piece := make([]byte, part.Size())
		start = append(start, piece[:c.Mem.Read(part.Start, piece)]...)
	}
	return start, buffers
}
