package signals

import (
	"encoding/binary"

	"tandem/internal/guest"
	"tandem/internal/guest/sys"
	"tandem/internal/monitor/check"
	"tandem/internal/tracee"
)

// HasSignalFD reports whether the process may have one, so that the monitor must see its reads.
func (p *Process) HasSignalFD() bool { return p.hasSignalFD }

// Foresee runs before each call that is made once for all, and reports whether HasSignalFD has changed.
func (p *Process) Foresee(c *check.Call) bool {
	first := !p.hasSignalFD && (c.Nr() == sys.Signalfd || c.Nr() == sys.Signalfd4)
	p.hasSignalFD = p.hasSignalFD || first
	return first
}

// ShowOwnValues follows a call. If that has read from a signalfd, each follower gets the values that it queued itself.
func (s *Thread) ShowOwnValues(c *check.Call) {
	// These are of struct signalfd_siginfo.
	const size, codeAt, valuesAt = 128, 8, 44
	length := uint64(max(c.Result(), 0))
	if !s.process.hasSignalFD || length == 0 || length%size != 0 || !c.Row().Consumes() ||
		tracee.NameOf(s.set.Leader().ID().FDPath(tracee.FD(c.Args()[0]))) != "anon_inode:[signalfd]" {
		return
	}
	for _, t := range s.set.Followers() {
		for _, message := range t.ABI().Messages(t, c.Nr(), c.Of(t.Index()).Args) {
			for at, buffers := uint64(0), t.ABI().Buffers(t, message); at < length; at += size {
				info, parts := make([]byte, size), guest.Slice(buffers, at, size)
				rest := info
				for _, part := range parts {
					rest = rest[t.Read(part.Start, rest[:part.Size()]):]
				}
				if int32(binary.LittleEndian.Uint32(info[codeAt:])) >= 0 {
					continue // Only signals from programs and their timers carry a value.
				}
				own := s.set.Process().Space().Recall(binary.LittleEndian.Uint64(info[valuesAt+4:]), t.Index())
				values := binary.LittleEndian.AppendUint64(binary.LittleEndian.AppendUint32(nil, uint32(own)), own)
				for _, part := range guest.Slice(buffers, at+valuesAt, uint64(len(values))) {
					values = values[t.Write(part.Start, values[:part.Size()]):]
				}
			}
		}
	}
}
