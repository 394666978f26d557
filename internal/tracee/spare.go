package tracee

import (
	"fmt"

	"golang.org/x/sys/unix"
)

// CheckDescriptors fails unless there are enough free descriptors to start a run. Call it before
// opening any file: the Go runtime crashes if it cannot then get two of its own.
func CheckDescriptors() error {
	const needed = 16
	for range needed {
		fd, err := unix.Dup(unix.Stderr)
		if err != nil {
			return fmt.Errorf("cannot start: %w; tandem needs %d free descriptors, so raise 'ulimit -n'", err, needed)
		}
		defer unix.Close(fd)
	}
	return nil
}
