package signals

import (
	"golang.org/x/sys/unix"

	"tandem/internal/tracee"
)

// substitutes holds the true details of signals that the monitor has raised in their place.
type substitutes map[unix.Signal][]tracee.Siginfo

// maxSubstitutes bounds the details kept for signals that a program reads without a handler.
const maxSubstitutes = 1024

func (q *substitutes) push(info tracee.Siginfo) {
	if *q == nil {
		*q = substitutes{}
	}
	waiting := (*q)[info.Signal()]
	if info.Signal() < tracee.FirstRealTime || len(waiting) == maxSubstitutes {
		waiting = nil
	}
	(*q)[info.Signal()] = append(waiting, info)
}

func (q substitutes) pop(sig unix.Signal) (tracee.Siginfo, bool) {
	if len(q[sig]) == 0 {
		return tracee.Siginfo{}, false
	}
	info := q[sig][0]
	q[sig] = q[sig][1:]
	return info, true
}

// reveal returns the true details of a signal that the leader has taken from the kernel.
func (s *Thread) reveal(info tracee.Siginfo) tracee.Siginfo {
	ours, sig := info.Sender() == tracee.Self, info.Signal()
	if ours && info.Code == tracee.FromKill {
		if real, ok := s.process.substitutes.pop(sig); ok {
			return real
		}
	}
	if !ours {
		s.process.Sighted(info)
	}
	real, ok := s.substitutes.pop(sig)
	if !ok {
		return info
	}
	if !ours && sig >= tracee.FirstRealTime {
		// The substitute is still queued, behind this later signal: let it stand for that.
		s.substitutes.push(info)
	}
	return real
}
