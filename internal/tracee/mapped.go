package tracee

import (
	"errors"
	"os"
	"runtime/debug"

	"golang.org/x/sys/unix"
)

// WithMapped lends use the first size bytes of a file, which costs neither a copy nor memory of
// the monitor's own. use must keep no part of them, and show them to no other goroutine. If the
// file shrinks meanwhile, use is cut short and the result is an error.
func WithMapped(file *os.File, size int64, use func(contents []byte) error) (err error) {
	contents, err := unix.Mmap(int(file.Fd()), 0, int(size), unix.PROT_READ, unix.MAP_PRIVATE)
	if err != nil {
		return &os.PathError{Op: "map", Path: file.Name(), Err: err}
	}
	defer unix.Munmap(contents)
	defer debug.SetPanicOnFault(debug.SetPanicOnFault(true))
	defer func() {
		switch cause := recover().(type) {
		case nil:
		case interface{ Addr() uintptr }:
			err = errShrunk
		default:
			panic(cause)
		}
	}()
	return use(contents)
}

var errShrunk = errors.New("a program or library was cut short while tandem was reading it")
