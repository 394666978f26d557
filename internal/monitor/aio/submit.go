package aio

import (
	"golang.org/x/sys/unix"

	"tandem/internal/calls"
	"tandem/internal/guest/sys"
	"tandem/internal/mem"
	"tandem/internal/monitor/execute"
	"tandem/internal/monitor/replica"
	"tandem/internal/tracee"
)

// request is a struct iocb.
type request struct {
	Data   uint64
	Key    uint32
	Flags  uint32 // as for preadv2
	Op     op
	Rank   int16
	FD     tracee.FD
	Buffer mem.Addr
	Count  uint64
	Offset int64
	Spare  uint64
	Extras uint32
	Notify tracee.FD // an eventfd, if Extras has notifies
}

const notifies = 1

type op uint16

// ops gives the call for each, and that for a file without offsets.
var ops = map[op][2]calls.Number{0: {sys.Pread64, sys.Read}, 1: {sys.Pwrite64, sys.Write}, 2: {sys.Fsync}, 3: {sys.Fdatasync},
	7: {sys.Preadv2, sys.Readv}, 8: {sys.Pwritev2, sys.Writev}}

// terms is what the replicas' requests must have in common, beyond what their calls show.
func (r request) terms() request {
	if r.Extras&notifies == 0 {
		r.Notify = 0
	}
	return request{Flags: r.Flags, Op: r.Op, FD: r.FD, Offset: r.Offset, Spare: r.Spare, Extras: r.Extras, Notify: r.Notify}
}

// submit answers io_submit.
func (x *context) submit(c execute.Call, run Maker) error {
	count := min(int64(c.Args()[1]), int64(x.room))
	if count < 0 {
		return c.Fail(unix.EINVAL)
	}
	for done := range count {
		switch errno, err := x.submitOne(c, uint64(done), run); {
		case err != nil:
			return err
		case errno != 0 && done == 0:
			return c.Fail(errno)
		case errno != 0:
			return c.Return(calls.Result(done))
		}
	}
	return c.Return(calls.Result(count))
}

// read returns each replica's request at an index, or nil if none can be read. It notes in e where they are.
func read(c execute.Call, index uint64, e *event) (all []request, err error) {
	const listArg, keyOffset = 2, 8
	for r, t := range c.Set().Threads() {
		at, _ := t.ABI().LoadPointer(t, mem.Addr(c.Of(r).Args[listArg]).Add(index*t.ABI().WordSize))
		own, ok := mem.Load[request](t, at)
		if ok = ok && mem.Store(t, at+keyOffset, uint32(0)); ok {
			all = append(all, own)
		}
		if r > 0 && (len(all) != 0 && len(all) != r+1 || ok && own.terms() != all[0].terms()) {
			return nil, c.Mismatch(&calls.Difference{Arg: listArg, Replica: r, What: "points to a different request"})
		}
		e[r].Data, e[r].Request = own.Data, at
	}
	return all, nil
}

// submitOne returns the error with which the kernel would turn a request down, if any.
func (x *context) submitOne(c execute.Call, index uint64, run Maker) (unix.Errno, error) {
	var e event
	all, err := read(c, index, &e)
	if all == nil {
		return unix.EFAULT, err
	}
	if errno := x.vet(c.Leader().ID(), all[0]); errno != 0 {
		return errno, nil
	}
	result, err := perform(c, all, run)
	if err != nil || result.Errno() == unix.EBADF {
		return unix.EBADF, err
	}
	for r := range e {
		e[r].Result = result
	}
	x.events = append(x.events, e)
	if err := x.announce(c); err != nil || all[0].Extras&notifies == 0 {
		return 0, err
	}
	one := []byte{1, 7: 0}
	return 0, c.WithSealed(one, func(at mem.Addr) error {
		_, err := c.Leader().Try(replica.Call(sys.Write, uint64(all[0].Notify), uint64(at), uint64(len(one))))
		return err
	})
}

func (x *context) vet(leader tracee.TID, r request) unix.Errno {
	const harmless, syncs = unix.RWF_HIPRI | unix.RWF_NOWAIT, unix.RWF_DSYNC | unix.RWF_SYNC
	made, known := ops[r.Op]
	notified := r.Extras&notifies != 0
	switch {
	case r.Spare != 0:
		return unix.EINVAL
	case len(x.events) >= x.room:
		return unix.EAGAIN
	case !leader.HasOpen(r.FD) || notified && !leader.HasOpen(r.Notify):
		return unix.EBADF
	case !known || r.Offset < 0 || notified && tracee.NameOf(leader.FDPath(r.Notify)) != "anon_inode:[eventfd]":
		return unix.EINVAL
	case r.Flags&^(harmless|syncs) != 0 && made[0] != sys.Preadv2 && made[0] != sys.Pwritev2:
		return unix.EOPNOTSUPP
	}
	return 0
}

// perform compares the requests as ordinary calls, and makes one.
func perform(c execute.Call, all []request, run Maker) (calls.Result, error) {
	as := func(nr calls.Number) (calls.Result, error) {
		made := make([]calls.Call, len(all))
		for r, own := range all {
			made[r] = calls.Call{Nr: nr, Dialect: c.Dialect(), Args: calls.Args{uint64(own.FD), uint64(own.Buffer), own.Count, uint64(own.Offset), 0, uint64(own.Flags)}, Mem: c.Set().Threads()[r]}
		}
		return run(made)
	}
	nr := ops[all[0].Op]
	result, err := as(nr[0])
	if err == nil && result.Errno() == unix.ESPIPE {
		return as(nr[1])
	}
	if err != nil || result <= 0 || nr[0] != sys.Pwrite64 || all[0].Flags&(unix.RWF_DSYNC|unix.RWF_SYNC) == 0 {
		return result, err
	}
	synced, err := as(sys.Fsync)
	if synced.Failed() {
		return synced, err
	}
	return result, err
}
