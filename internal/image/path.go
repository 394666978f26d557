package image

import (
	"errors"
	"io"
	"io/fs"
	"os"
	"syscall"
)

// OpenPath opens the ELF file at path. The caller closes the handle once it is done with the
// File. Errors do not repeat the path.
func OpenPath(path string) (*File, io.Closer, error) {
	// Opening a FIFO would otherwise wait for a writer.
	handle, err := os.OpenFile(path, os.O_RDONLY|syscall.O_NONBLOCK, 0)
	if failure, ok := errors.AsType[*fs.PathError](err); ok {
		return nil, nil, failure.Err
	}
	f, err := openHandle(handle)
	if err != nil {
		handle.Close()
		return nil, nil, err
	}
	return f, handle, nil
}

func openHandle(handle *os.File) (*File, error) {
	info, err := handle.Stat()
	if err != nil {
		return nil, err
	}
	if !info.Mode().IsRegular() {
		return nil, errors.New("not a regular file")
	}
	return Open(handle, info.Size())
}
