package sharing

import (
	"math"

	"golang.org/x/sys/unix"

	"tandem/internal/calls"
	"tandem/internal/guest/sys"
	"tandem/internal/mem"
	"tandem/internal/tracee"
)

// A change is the bytes of one file that a call has replaced.
type change struct {
	fd          tracee.FD
	end, length int64
}

// atPosition is the end of a change that ends where the file's position now is.
const atPosition = -1

// Mirror repeats in the copies what a call of the leader's has just done to a mapped file.
func (all *Objects) Mirror(leader tracee.TID, made *calls.Call, result calls.Result) error {
	if !all.Any() {
		return nil
	}
	if truncatesByPath(made) {
		return all.followSizes()
	}
	c, ok := changeBy(made, int64(result))
	var stat unix.Stat_t
	if !ok || unix.Stat(leader.FDPath(c.fd), &stat) != nil {
		return nil
	}
	object := all.byID[FileID(&stat)]
	if object == nil {
		return nil
	}
	if c.end == atPosition {
		position, _ := leader.Position(c.fd)
		c.end = int64(position)
	}
	if err := object.FollowSize(); err != nil {
		return err
	}
	return object.fill(object.source, max(0, c.end-c.length), min(c.end, object.size), false)
}

func truncatesByPath(made *calls.Call) bool {
	switch made.Nr {
	case sys.Open:
		return made.Args[1]&unix.O_TRUNC != 0
	case sys.Openat:
		return made.Args[2]&unix.O_TRUNC != 0
	}
	return made.Nr == sys.Truncate || made.Nr == sys.Creat || made.Nr == sys.Openat2
}

func (all *Objects) followSizes() error {
	for _, object := range all.byID {
		if object.source == nil {
			continue
		}
		if err := object.FollowSize(); err != nil {
			return err
		}
	}
	return nil
}

func changeBy(made *calls.Call, result int64) (c change, ok bool) {
	const drops, shifts = unix.FALLOC_FL_PUNCH_HOLE | unix.FALLOC_FL_ZERO_RANGE, unix.FALLOC_FL_COLLAPSE_RANGE | unix.FALLOC_FL_INSERT_RANGE
	args := made.Args
	fd := tracee.FD(args[0])
	from := func(start int64) (change, bool) { return change{fd, math.MaxInt64, math.MaxInt64 - start}, true }
	switch made.Nr {
	case sys.Write, sys.Writev, sys.Sendfile:
		return change{fd, atPosition, result}, true
	case sys.Pwrite64, sys.Pwritev, sys.Pwritev2:
		if int64(args[3]) < 0 {
			return change{fd, atPosition, result}, true
		}
		return change{fd, int64(args[3]) + result, result}, true
	case sys.Splice, sys.CopyFileRange:
		end, positioned := mem.Load[int64](made.Mem, mem.Addr(args[3]))
		if !positioned {
			end = atPosition
		}
		return change{tracee.FD(args[2]), end, result}, true
	case sys.Fallocate:
		if args[1]&shifts != 0 {
			return from(int64(args[2]))
		} else if args[1]&drops != 0 {
			return change{fd, int64(args[2] + args[3]), int64(args[3])}, true
		}
		return change{fd: fd}, true
	case sys.Ftruncate:
		return change{fd: fd}, true
	case sys.Ioctl:
		if uint32(args[1]) == unix.FICLONE {
			return from(0)
		} else if uint32(args[1]) == unix.FICLONERANGE {
			cloned, _ := mem.Load[unix.FileCloneRange](made.Mem, mem.Addr(args[2]))
			if cloned.Src_length == 0 {
				return from(int64(cloned.Dest_offset))
			}
			return change{fd, int64(cloned.Dest_offset + cloned.Src_length), int64(cloned.Src_length)}, true
		}
	}
	return change{}, false
}
