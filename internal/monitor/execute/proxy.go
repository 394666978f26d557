package execute

import (
	"math"

	"golang.org/x/sys/unix"

	"tandem/internal/calls"
	"tandem/internal/guest"
	"tandem/internal/guest/sys"
	"tandem/internal/monitor/check"
	"tandem/internal/tracee"
)

// proxy is how the monitor makes a call itself.
type proxy struct {
	row            *calls.Row
	subject        calls.Subject
	file           tracee.Duplicate // for a path, the folder in which it starts
	source         tracee.Duplicate // of a sendfile, or what an epoll_ctl is about
	number         tracee.FD        // for a file that it opens or accepts
	ahead          bool             // only the leader has asked
	asLeader       bool             // it takes the leader's credentials
	mayWaitForDisk bool
	wouldWait      bool // it has found nothing to read
}

// runInMonitor makes a call. If it reports false, nothing has happened and the leader must try.
func (e *Executor) runInMonitor(c *check.Call) (bool, error) {
	if !c.IsIntact() {
		return false, nil
	}
	p := &e.proxy
	if p.file.Kind == tracee.Directory && p.row.Consumes() {
		c.ClearResults() // The kernel skips the padding.
	}
	result, made, err := e.makeAsLeader(c.Checked())
	if !made || err != nil {
		return false, err
	}
	switch result.Errno() {
	case unix.EPIPE, unix.EFBIG, unix.EINTR, unix.EOPNOTSUPP:
		return false, nil // The first two come with a signal for the caller.
	case unix.EPERM, unix.EACCES, unix.ENOSYS:
		if e.files.limits.passed != nil && p.subject != calls.OnPath {
			return false, nil // A filter may deny only the monitor's form of the call.
		}
	}
	if unready := result.Errno() == unix.EAGAIN || result == 0 && p.row.Class == calls.Wait; unready && p.waits(c.Args()) {
		p.wouldWait = p.file.Kind != tracee.DiskFile && (p.row.Consumes() || p.row.Class == calls.Wait)
		return false, nil
	}
	switch taken, err := c.Replicate(result); {
	case err != nil:
		return true, err
	case !taken && p.undo(result):
		return false, nil
	case !taken && p.row.Accepts() && !result.Failed():
		e.files.held.Close(p.number)
		fallthrough
	case !taken:
		result = calls.Failure(unix.EFAULT)
	}
	if p.row.Consumes() {
		e.readsMuch = result > muchRead
	}
	c.Answer(result)
	return true, nil
}

func (e *Executor) makeAsLeader(c calls.Checked) (result calls.Result, made bool, err error) {
	p := &e.proxy
	if p.asLeader {
		if made, err = e.rights.Assume(); !made || err != nil {
			return 0, false, err
		}
	}
	switch made = true; {
	case p.subject == calls.OnHeldFile:
		result = e.files.held.Answer(c)
	case p.subject == calls.OnPath:
		result, made = e.resolve(c)
	case p.row.Accepts():
		result, made = e.accept(c)
	case c.Number() == sys.EpollCtl:
		var raw int64
		raw, made = p.file.Control(c.Args(), p.source)
		result = calls.Result(raw)
	default:
		result = p.make(c)
	}
	if p.asLeader {
		err = e.rights.Restore()
	}
	return result, made, err
}

// waits reports whether the program has asked for a call that waits.
func (p *proxy) waits(args calls.Args) bool {
	if timeout, ok := p.row.TimeoutMilliseconds(); ok {
		return uint32(args[timeout]) != 0
	}
	if flags, ok := p.row.MessageFlags(); ok && args[flags]&unix.MSG_DONTWAIT != 0 {
		return false
	}
	return p.subject != calls.OnDescriptor || p.file.Kind == tracee.DiskFile || p.file.Blocks()
}

// make makes the call in a form that does not wait, unless for a disk that it may wait for.
func (p *proxy) make(c calls.Checked) calls.Result {
	nr, args, kind := c.Number(), c.Args(), p.file.Kind
	switch nr {
	case sys.Getrandom:
		const flags = 2
		args[flags] |= unix.GRND_NONBLOCK
		return p.completeOnDevice(nr, args, p.call(nr, args))
	case sys.Sendfile:
		return p.sendFile(args)
	}
	if timeout, ok := p.row.TimeoutMilliseconds(); ok {
		args[timeout] = 0
	} else if flags, ok := p.row.MessageFlags(); ok {
		args[flags] |= unix.MSG_DONTWAIT | unix.MSG_NOSIGNAL
	} else if transfers := p.row.Class == calls.Output || p.row.Consumes(); transfers && p.couldWait() {
		result := p.callNow(nr, args)
		if kind == tracee.DiskFile {
			return p.completeFromDisk(nr, args, result)
		}
		return result
	}
	if kind == tracee.PlainDevice && p.row.Completion != calls.AsReturned {
		return p.completeOnDevice(nr, args, p.call(nr, args))
	}
	return p.call(nr, args)
}

// couldWait reports whether a transfer must be told not to.
func (p *proxy) couldWait() bool {
	switch p.file.Kind {
	case tracee.DiskFile:
		return !p.mayWaitForDisk
	case tracee.Directory:
		return false // It cannot be told.
	}
	return p.file.Kind != tracee.PlainDevice
}

// call goes through the program's interface, so that the kernel uses the same structures and limits.
func (p *proxy) call(nr calls.Number, args calls.Args) calls.Result {
	switch d := p.row.Dialect; {
	case p.subject == calls.OnNothing:
		return calls.Result(tracee.Call(uintptr(nr), args))
	case d != guest.Native:
		return calls.Result(p.file.Call32(d.ABI().Encode(guest.Call{Nr: nr, Dialect: d, Args: args})))
	}
	return calls.Result(p.file.Call(uintptr(nr), args))
}

// callNow is call for a transfer that is not to wait.
func (p *proxy) callNow(nr calls.Number, args calls.Args) calls.Result {
	const atPosition = math.MaxUint64
	switch nr {
	case sys.Readv:
		return p.call(sys.Preadv2, calls.Args{1: args[1], args[2], atPosition, 0, unix.RWF_NOWAIT})
	case sys.Writev:
		return p.call(sys.Pwritev2, calls.Args{1: args[1], args[2], atPosition, 0, unix.RWF_NOWAIT})
	}
	return calls.Result(p.file.CallNow(uintptr(nr), args))
}

// undo takes back a call whose results the leader's memory would not take, if that can be done.
func (p *proxy) undo(result calls.Result) bool {
	switch {
	case p.subject != calls.OnDescriptor || p.row.Positioned() || p.file.Kind == tracee.PlainDevice:
		return true
	case p.row.Consumes() && p.file.Kind == tracee.DiskFile:
		return p.file.Call(uintptr(guest.AMD64.Register(sys.Lseek)), calls.Args{1: uint64(-result), unix.SEEK_CUR}) >= 0
	}
	return false
}
