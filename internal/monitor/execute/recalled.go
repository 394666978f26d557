package execute

import (
	"golang.org/x/sys/unix"

	"tandem/internal/calls"
	"tandem/internal/guest"
	"tandem/internal/guest/sys"
	"tandem/internal/monitor/replica"
)

// completeRecalled goes on with a transfer on a stream that the monitor has interrupted for another set's
// sake, if it would natively have gone through all of its buffers. It takes those one at a time.
func (l leaderCall) completeRecalled(result calls.Result) (calls.Result, error) {
	made, abi := l.call.Sealed(), l.leader.ABI()
	var flags uint64
	if register, ok := l.call.Row().MessageFlags(); ok {
		flags = made.Args[register]
	}
	var nr calls.Number
	switch {
	case made.Nr == sys.Writev:
		nr = sys.Write
	case made.Nr == sys.Sendmsg:
		nr = sys.Sendto
	case (made.Nr == sys.Recvfrom || made.Nr == sys.Recvmsg) && flags&(unix.MSG_WAITALL|unix.MSG_PEEK) == unix.MSG_WAITALL:
		nr = sys.Recvfrom
	default:
		return result, nil
	}
	buffers := abi.Buffers(made.Mem, abi.Messages(made.Mem, made.Nr, made.Args)[0])
	return finish(result, calls.MaxTransfer, func(done uint64) (calls.Result, bool, error) {
		rest := guest.Slice(buffers, done, calls.MaxTransfer-done)
		if len(rest) == 0 {
			return 0, false, nil
		}
		if heeded, err := l.signals.Heeded(); heeded || err != nil {
			return 0, false, err
		}
		more, err := l.attempt(replica.Call(nr, made.Args[0], uint64(rest[0].Start), rest[0].Size(), flags))
		return more, more > 0 || more.Interrupted(), err
	})
}
