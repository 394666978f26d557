package monitor

import (
	"golang.org/x/sys/unix"

	"tandem/internal/calls"
	"tandem/internal/mem"
	"tandem/internal/tracee"
)

// The kernel's sources of zeros and random bytes fill any buffer, unless they find a signal pending
// after some page. That may be one that only tracing has caused, or one of the monitor's own.

// finishFill has the leader read the rest from such a source.
func (s *set) finishFill(made request, got calls.Result) (calls.Result, error) {
	whole := min(made.args[bufferArg(made.nr)+1], calls.MaxTransfer)
	for got > 0 && uint64(got)%mem.PageSize == 0 && uint64(got) < whole && s.fills() && !s.heededSignalWaiting() {
		more, err := s.attempt(after(made, uint64(got)))
		if err != nil || more <= 0 {
			return got, err
		}
		got += more
	}
	return got, nil
}

func (s *set) fills() bool {
	if s.calls[0].Nr != unix.SYS_READ {
		return s.calls[0].Nr == unix.SYS_GETRANDOM
	}
	file, ok := s.duplicate(tracee.FD(s.calls[0].Args[0]))
	return ok && file.Kind == tracee.PlainDevice
}

// transferWhole makes a read or write on a plain device in the monitor.
func transferWhole(file tracee.Duplicate, made request) calls.Result {
	var done uint64
	for {
		more := file.Call(uintptr(made.nr), after(made, done).args)
		if more <= 0 && done == 0 {
			return calls.Result(more)
		}
		if done += uint64(max(more, 0)); more <= 0 || done == made.args[2] {
			return calls.Result(done)
		}
	}
}
