package tracee

import (
	"fmt"

	"golang.org/x/sys/unix"
)

// CheckDescriptors fails unless there are enough free descriptors to start a run. Call it before
// opening any file: the Go runtime crashes if it cannot then get two of its own.
func CheckDescriptors() error {
	const needed, forLibraries = 16, 45
	for got := range needed {
		fd, err := unix.Dup(unix.Stderr)
		if err != nil {
			limit, _ := TID(0).Limit(OpenFiles)
			return fmt.Errorf("cannot start: %w; tandem needs %d descriptors, and more for a program with many libraries, so raise 'ulimit -n'",
				err, int(limit)-got+needed+forLibraries)
		}
		defer unix.Close(fd)
	}
	return nil
}
