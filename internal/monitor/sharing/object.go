package sharing

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"

	"tandem/internal/tracee"
)

// Object is one piece of shared memory. For anonymous memory, which each replica's kernel shares among
// its processes, it is only an identity.
type Object struct {
	Name   string     // escaped
	Killed tracee.TID // a process that had it mapped, and was killed from outside
	// Written means that some process of the run has mapped it writable.
	Written bool
	source  *os.File // the real file, if it is one
	size    int64
	copies  []*os.File // by replica, from 1
}

// IsCopied reports whether followers have copies, so that only the leader's stores reach the real thing.
func (o *Object) IsCopied() bool { return o.copies != nil }

// MayHoldLocks reports false for a file that the run only reads, and that is too short for a futex.
func (o *Object) MayHoldLocks() bool { return !o.IsCopied() || o.Written || o.size >= 4 }

// Copy returns a follower's.
func (o *Object) Copy(replica int) *os.File { return o.copies[replica] }

// IsStale reports whether the start of the real file differs from a follower's copy.
func (o *Object) IsStale() bool {
	const compared = 16 << 20
	if o.source == nil {
		return false
	}
	file, copied := make([]byte, min(o.size, compared)), make([]byte, min(o.size, compared))
	n, _ := o.source.ReadAt(file, 0) // A short read is a difference.
	m, _ := o.Copy(1).ReadAt(copied, 0)
	return !bytes.Equal(file[:n], copied[:m])
}

// Initialize fills the copies of a segment from the real one, the first time that it is attached.
func (o *Object) Initialize(from io.ReaderAt, size int64) error {
	if o.size != 0 {
		return nil
	}
	if err := o.resize(size); err != nil {
		return err
	}
	return o.fill(from, 0, size, true)
}

func (o *Object) close() {
	for _, file := range append(o.copies, o.source) {
		file.Close() // Closing a nil file does nothing.
	}
}

// resize gives the copies a new size.
func (o *Object) resize(size int64) error {
	o.size = size
	for _, copied := range o.copies[1:] {
		if err := copied.Truncate(size); err != nil {
			return fmt.Errorf("cannot copy %s for a follower: %w", o.Name, err)
		}
	}
	return nil
}

// FollowSize makes the copies as long as the file, and fills what is new.
func (o *Object) FollowSize() error {
	info, err := o.source.Stat()
	if err != nil || info.Size() == o.size {
		return err
	}
	before := o.size
	if err := o.resize(info.Size()); err != nil {
		return err
	}
	return o.fill(o.source, before, info.Size(), true)
}

// fill copies a range of the real memory. Where the copies are fresh, zeroes are left as holes.
func (o *Object) fill(from io.ReaderAt, start, end int64, fresh bool) error {
	buffer := make([]byte, max(0, min(end-start, 64<<10)))
	for at := start; at < end; at += int64(len(buffer)) {
		n, err := from.ReadAt(buffer[:min(end-at, int64(len(buffer)))], at)
		if err != nil && !errors.Is(err, io.EOF) {
			return fmt.Errorf("cannot copy %s for a follower: %w", o.Name, err)
		}
		if fresh && slices.Max(buffer) == 0 {
			continue
		}
		for _, copied := range o.copies[1:] {
			if _, err := copied.WriteAt(buffer[:n], at); err != nil {
				return fmt.Errorf("cannot copy %s for a follower: %w", o.Name, err)
			}
		}
	}
	return nil
}
