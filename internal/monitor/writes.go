package monitor

import (
	"slices"

	"golang.org/x/sys/unix"

	"tandem/internal/agent"
	"tandem/internal/calls"
	"tandem/internal/mem"
	"tandem/internal/tracee"
)

// isPlainWrite reports whether the current call sends one buffer, and so can be made in pieces.
func (s *set) isPlainWrite() bool {
	nr := s.calls[0].Nr
	return nr == unix.SYS_WRITE || nr == unix.SYS_SENDTO || nr == unix.SYS_PWRITE64
}

// bufferArg returns the argument that holds the buffer of a plain read or write. The next holds its size.
func bufferArg(nr calls.Number) int {
	if nr == unix.SYS_GETRANDOM {
		return 0
	}
	return 1
}

// after returns what is left of a plain read or write once some bytes have gone through.
func after(made request, sent uint64) request {
	buffer := bufferArg(made.nr)
	made.args[buffer] += sent
	made.args[buffer+1] -= sent
	if made.nr == unix.SYS_PREAD64 || made.nr == unix.SYS_PWRITE64 {
		made.args[3] += sent
	}
	return made
}

// pieceFrom returns the replicas' calls for as much of a plain write as is staged at a time. Any
// other call is one piece.
func (s *set) pieceFrom(sent uint64) []calls.Call {
	if !s.isPlainWrite() || sent == 0 && s.calls[0].Args[2] <= keptRoom {
		return s.calls
	}
	piece := slices.Clone(s.calls)
	for r := range piece {
		piece[r].Args = after(request{piece[r].Nr, piece[r].Args}, sent).args
		piece[r].Args[2] = min(piece[r].Args[2], keptRoom)
	}
	return piece
}

// takeHeadStart finds out how much of the current call the leader has sent in process.
func (s *set) takeHeadStart() {
	s.headStart = 0
	if s.allowed&calls.Transfers == 0 || s.ring == nil || !s.isPlainWrite() {
		return
	}
	at := s.leader().block().Add(agent.SentOffset)
	if sent, _ := mem.Load[calls.Result](s.leader(), at); sent > 0 && uint64(sent) < s.calls[0].Args[2] && mem.Store(s.leader(), at, uint64(0)) {
		s.headStart = sent
	}
}

// wasCutShort reports whether a plain write that has sent a part would natively have gone on. The
// ignored signal that broke into it leaves no sure trace, since another thread can take that first.
func (s *set) wasCutShort() bool {
	made := &s.calls[0]
	return (made.Nr != unix.SYS_SENDTO || made.Args[3]&unix.MSG_DONTWAIT == 0) && !s.duplicates.barred &&
		s.pids[0].WaitsForRoom(tracee.FD(made.Args[0])) && !s.heededSignalWaiting()
}

// finishWrite sends the rest of a write that was staged in pieces, or that tracing has cut short. Last
// is the result of the latest piece.
func (s *set) finishWrite(made request, last, sent calls.Result) (calls.Result, error) {
	whole := min(s.calls[0].Args[2], calls.MaxTransfer)
	for sent > 0 && uint64(sent) < whole {
		switch {
		case uint64(last) == made.args[2]:
			if err := s.stage(s.pieceFrom(uint64(sent)), calls.Inputs); err != nil {
				return 0, err
			}
			made = s.asChecked()
		case s.wasCutShort():
			made = after(made, uint64(last))
		default:
			return sent, nil
		}
		more, err := s.attempt(made)
		if err != nil || more <= 0 && !interrupted(more) {
			return sent, err
		}
		last = max(more, 0)
		sent += last
	}
	return sent, nil
}
