package tracee

import (
	"fmt"
	"io"
	"os"

	"golang.org/x/sys/unix"
)

// Seed returns random bytes. Package crypto/rand would crash if a sandbox denied it getrandom.
func Seed() (seed [32]byte, err error) {
	if got, _ := unix.Getrandom(seed[:], 0); got == len(seed) {
		return seed, nil
	}
	source, err := os.Open("/dev/urandom")
	if err == nil {
		defer source.Close()
		_, err = io.ReadFull(source, seed[:])
	}
	if err != nil {
		err = fmt.Errorf("cannot get random bytes for the layout: %w", err)
	}
	return seed, err
}
