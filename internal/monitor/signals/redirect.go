package signals

import (
	"golang.org/x/sys/unix"

	"tandem/internal/tracee"
)

// The kernel gives a signal for a whole process to its first thread, if that can take it, and programs rely
// on this to break into that thread's wait. But it passes over a thread in a ptrace stop, and any other that
// leaves one may take the signal first.

// redirect hands a signal that the leader was about to take to the first thread, if that would have got it
// without tandem. It reports whether it has.
func (s *Thread) redirect(info tracee.Siginfo) bool {
	first, sig := s.process.first, info.Signal()
	if first == nil || first == s || first.set.Task.Doomed() || !s.process.isFromOutside(info) || first.set.Blocks(sig) {
		return false
	}
	if first.set.Leader().Raise(sig) != nil {
		return false // It has just ended.
	}
	first.substitutes.push(info)
	s.process.count.Add()
	return true
}

// isFromOutside recognises a signal for the whole process from another one, the terminal or the alarm clock.
// Real-time signals are left alone, as they would lose their order.
func (p *Process) isFromOutside(info tracee.Siginfo) bool {
	switch sig := info.Signal(); sig {
	case unix.SIGHUP, unix.SIGINT, unix.SIGQUIT, unix.SIGTSTP, unix.SIGWINCH, unix.SIGALRM:
		if info.Code == tracee.FromKernel {
			return true
		}
	}
	return info.Code == tracee.FromKill && info.Sender() != p.pid && info.Signal() < tracee.FirstRealTime
}
