package outbox

import (
	"fmt"
	"math"
	"slices"

	"golang.org/x/sys/unix"

	"tandem/internal/tracee"
)

// The leader is told that all of a write is done, so one is deferred only if the kernel is all but sure
// to take it. This file says when that is, and what happens if the kernel then does not.

// Target is where a write goes.
type Target struct {
	FD    tracee.FD // the program's
	File  tracee.Duplicate
	Ports tracee.Ports     // of a connection
	Flags tracee.OpenFlags // of any other file
}

// MostPerConnection is how many bytes may wait for one. A record of TLS fits.
const MostPerConnection = 20 << 10

// slackOf returns how many bytes for a file may be deferred.
func (r *Run) slackOf(to Target) uint64 {
	writable, appends := to.Flags&unix.O_ACCMODE == unix.O_WRONLY || to.Flags&unix.O_ACCMODE == unix.O_RDWR, to.Flags&unix.O_APPEND != 0
	switch latest, kind := r.latestTo(to.File.ID), to.File.Kind; {
	case kind == tracee.NetworkSocket && latest != nil:
		return latest.slack
	case kind == tracee.NetworkSocket && to.Ports != tracee.Ports{} && to.File.IsIdle():
		return MostPerConnection
	case kind == tracee.PlainDevice && writable:
		return math.MaxUint64
	case kind != tracee.DiskFile || !writable || to.Flags&(unix.O_DSYNC|unix.O_DIRECT) != 0 || r.mapped.mayHave(to.File.ID):
		return 0
	case latest == nil:
		return to.File.Slack(appends)
	case latest.File == to.File || appends && latest.Flags&unix.O_APPEND != 0:
		return latest.slack
	}
	return 0
}

// Notices reports whether an input from a file would show that a write has yet to be made. ports is only called for a socket.
func (r *Run) Notices(file tracee.Duplicate, ports func() tracee.Ports) bool {
	switch {
	case !r.Any():
	case file.Kind == tracee.DiskFile:
		return r.latestTo(file.ID) != nil
	case file.Kind == tracee.NetworkSocket:
		farEnd := ports().Mirrored()
		return farEnd != tracee.Ports{} && slices.ContainsFunc(r.waiting, func(w *Write) bool { return w.Ports == farEnd })
	}
	return false
}

func (r *Run) latestTo(file tracee.FileID) *Write {
	for _, w := range slices.Backward(r.waiting) {
		if w.File.ID == file {
			return w
		}
	}
	return nil
}

// Deliver gives the kernel all of a write's bytes. An error means that the program was told a lie, and so must end.
func Deliver(w *Write, to tracee.Duplicate, bytes []byte) error {
	if to.Kind == tracee.NetworkSocket {
		return send(w, to, bytes)
	}
	for len(bytes) > 0 {
		written, errno := to.Write(bytes)
		if written == 0 && errno != unix.EINTR {
			return w.Lost(len(bytes), errno)
		}
		bytes = bytes[written:]
	}
	return nil
}

// send may lose bytes only as TCP does: with the connection, which the program learns at its next call on that.
func send(w *Write, to tracee.Duplicate, bytes []byte) error {
	if to.IsBroken() {
		return nil
	}
	var errno unix.Errno
	try := func() {
		var sent int
		sent, errno = to.Send(bytes, w.SendFlags())
		bytes = bytes[sent:]
	}
	// The buffer was empty, but it may be small, or the peer may ask for tiny segments.
	if try(); len(bytes) > 0 && (errno == 0 || errno == unix.EAGAIN) {
		to.WithLargestBuffer(try)
	}
	// The kernel is out of memory, or another process has shut the connection down. Neither end may miss that.
	if len(bytes) == 0 || to.IsBroken() || to.Reset() == 0 {
		return nil
	}
	return w.Lost(len(bytes), errno)
}

// Lost returns the error for bytes that could not be written.
func (w *Write) Lost(count int, why error) error {
	return fmt.Errorf("the program was told that it had written %d bytes to descriptor %d, but then %d of them could not be: %w; "+
		"under --policy strict it gets such an error itself", w.Length(), w.FD, count, why)
}
