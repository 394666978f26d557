package monitor

import (
	"golang.org/x/sys/unix"

	"tandem/internal/calls"
	"tandem/internal/mem"
	"tandem/internal/tracee"
)

// The monitor makes the commonest calls itself, on a duplicate of the leader's descriptor and from
// its own copy of the data. That saves the leader's stops, and trusts no replica. It does so only
// where the call cannot wait and does the same whoever makes it.

const (
	// mostProxied bounds the bytes of one such call, during which no other set is served.
	mostProxied = 256 << 10
	// atomicWrite is how much a pipe takes either whole or not at all.
	atomicWrite = 4096
)

// proxyCall is a call that has been checked on the workbench, and that the monitor may make.
type proxyCall struct {
	calls.Call
	file tracee.Duplicate
	use  uint64 // of the workbench
}

// checkForProxy compares the replicas' calls if the monitor can make this one, and reports whether it can.
func (s *set) checkForProxy() (proxyCall, bool, error) {
	made := &s.calls[0]
	if s.m.Policy == calls.Strict || s.row.Who != calls.Leader || !calls.Proxied(made.Nr) || s.headStart > 0 || s.mapsFiles[tracee.FD(made.Args[0])] != nil {
		return proxyCall{}, false, nil
	}
	file, ok := s.duplicate(tracee.FD(made.Args[0]))
	w := &s.m.workbench
	if !ok || !s.mayProxy(file.Kind) || w.prepare(mostProxied) != nil {
		return proxyCall{}, false, nil
	}
	w.Sealed.Range, w.Open.Range = mem.Span(w.sealed.Start, mostProxied), mem.Span(w.open.Start, mostProxied)
	call := proxyCall{s.m.checker.Stage(s.row, *made, &w.Stage, calls.Everything), file, w.uses}
	if !w.Fits() || w.Faulty || !s.mayProxyCopy(&call) {
		return proxyCall{}, false, nil
	}
	return call, true, s.compareStaged(call.Call, s.calls)
}

// mayProxy judges the current call by its registers.
func (s *set) mayProxy(kind tracee.FileKind) bool {
	const plainFlags = unix.MSG_DONTWAIT | unix.MSG_NOSIGNAL | unix.MSG_MORE | unix.MSG_PEEK
	args := &s.calls[0].Args
	// A wait for the disk holds up every set, and the limit on file size and the rights are the caller's.
	alone := len(s.m.threads) == len(s.threads)
	mayWriteFile := kind == tracee.DiskFile && alone && !s.m.ownRights
	// Bytes from a stream cannot be put back if the buffer turns out to be bad, which is unlikely after many calls.
	mayConsume := s.meetings > hotCalls
	isSocket := kind == tracee.NetworkSocket || kind == tracee.LocalSocket
	switch s.calls[0].Nr {
	case unix.SYS_FSTAT, unix.SYS_NEWFSTATAT, unix.SYS_STATX:
		return kind != tracee.Personal
	case unix.SYS_LSEEK:
		return kind == tracee.DiskFile || kind == tracee.PlainDevice
	case unix.SYS_GETDENTS64:
		return kind == tracee.Directory && alone && mayConsume
	case unix.SYS_PREAD64:
		return kind == tracee.DiskFile && int64(args[3]) >= 0
	case unix.SYS_PWRITE64:
		return mayWriteFile
	case unix.SYS_READ, unix.SYS_READV:
		return args[2] != 0 && ((kind == tracee.PlainDevice || kind == tracee.DiskFile) && s.calls[0].Nr == unix.SYS_READ ||
			mayConsume && (kind == tracee.Pipe || isSocket))
	case unix.SYS_WRITE, unix.SYS_WRITEV:
		return args[2] != 0 && (kind == tracee.PlainDevice || mayWriteFile || kind == tracee.Pipe || kind == tracee.NetworkSocket)
	case unix.SYS_RECVFROM:
		return mayConsume && isSocket && args[4] == 0 && uint32(args[3])&^plainFlags == 0
	case unix.SYS_SENDTO:
		return kind == tracee.NetworkSocket && args[4] == 0 && uint32(args[3])&^plainFlags == 0
	case unix.SYS_EPOLL_WAIT, unix.SYS_EPOLL_PWAIT:
		// A signalfd is ready only for the thread that has the signal.
		return kind == tracee.Anonymous && !s.m.signalFDs && (s.calls[0].Nr == unix.SYS_EPOLL_WAIT || args[4] == 0)
	}
	return false
}

// mayProxyCopy judges a call by what it points to.
func (s *set) mayProxyCopy(call *proxyCall) bool {
	w := &s.m.workbench
	namesNothing := func(flags uint64) bool {
		return call.Args[1] != 0 && flags&unix.AT_EMPTY_PATH != 0 && w.Sealed.Used == 1
	}
	switch kind := call.file.Kind; {
	case call.Nr == unix.SYS_NEWFSTATAT:
		return namesNothing(call.Args[3])
	case call.Nr == unix.SYS_STATX:
		return namesNothing(call.Args[2])
	case s.row.Class == calls.Output && (kind == tracee.NetworkSocket || kind == tracee.Pipe && w.Sealed.Used > atomicWrite):
		return !call.waits() // A part might go through, and the rest would have to wait.
	}
	return true
}

// waits reports whether the program has asked for a call that waits.
func (c *proxyCall) waits() bool {
	switch c.Nr {
	case unix.SYS_EPOLL_WAIT, unix.SYS_EPOLL_PWAIT:
		return uint32(c.Args[3]) != 0
	case unix.SYS_SENDTO, unix.SYS_RECVFROM:
		if c.Args[3]&unix.MSG_DONTWAIT != 0 {
			return false
		}
	}
	return c.file.Kind == tracee.DiskFile || c.file.Blocks()
}

// runInMonitor makes a checked call. If it reports false, nothing has happened and the leader must try.
func (s *set) runInMonitor(call *proxyCall) (bool, error) {
	if call.use != s.m.workbench.uses {
		return false, nil // Another set has had it since the check.
	}
	result := s.makeProxied(call)
	switch result.Errno() {
	case unix.EPIPE, unix.EFBIG, unix.EINTR, unix.EOPNOTSUPP:
		return false, nil // The first two come with a signal for the caller.
	}
	if unready := result == failure(unix.EAGAIN) || result == 0 && s.row.Class == calls.Wait; unready && call.waits() {
		return false, nil
	}
	if difference := s.distribute(call.Call, result); difference != nil {
		if difference.Replica > 0 {
			return true, s.differed(difference)
		}
		if call.undo(result) {
			return false, nil
		}
		result = failure(unix.EFAULT)
	}
	_ = s.answer(result) // It cannot fail.
	s.lookForSignals()
	return true, s.observe(result, mapsView{})
}

func (s *set) makeProxied(call *proxyCall) calls.Result {
	nr, args, file := uintptr(call.Nr), call.Args, call.file
	switch nr {
	case unix.SYS_EPOLL_WAIT, unix.SYS_EPOLL_PWAIT:
		args[3] = 0
	case unix.SYS_SENDTO, unix.SYS_RECVFROM:
		args[3] |= unix.MSG_DONTWAIT | unix.MSG_NOSIGNAL
	case unix.SYS_GETDENTS64:
		open := &s.m.workbench.Open
		clear(open.Bytes[:open.Used]) // The kernel skips the padding.
	case unix.SYS_READ, unix.SYS_READV, unix.SYS_PREAD64, unix.SYS_WRITE, unix.SYS_WRITEV:
		if file.Kind == tracee.PlainDevice && nr != unix.SYS_WRITEV {
			return transferWhole(file, request{call.Nr, args})
		}
		if file.Kind == tracee.PlainDevice || file.Kind == tracee.DiskFile && len(s.m.threads) == len(s.threads) {
			break
		}
		got := file.CallNow(nr, args)
		if file.Kind == tracee.DiskFile && got > 0 && uint64(got) < args[2] {
			// The file has ended, or else its next pages are on their way.
			got += max(0, file.Call(nr, after(request{call.Nr, args}, uint64(got)).args))
		}
		return calls.Result(got)
	}
	return calls.Result(file.Call(nr, args))
}

// undo takes back a call whose results the leader's memory would not take, if that can be done.
func (c *proxyCall) undo(result calls.Result) bool {
	switch {
	case c.Nr == unix.SYS_READ && c.file.Kind == tracee.DiskFile:
		return c.file.Call(unix.SYS_LSEEK, tracee.Args{1: uint64(-result), unix.SEEK_CUR}) >= 0
	case c.Nr == unix.SYS_PREAD64, c.file.Kind == tracee.PlainDevice:
		return true
	}
	return false
}
