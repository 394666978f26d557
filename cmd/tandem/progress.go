package main

import (
	"fmt"
	"os"

	"golang.org/x/sys/unix"

	"tandem/internal/monitor/binaries"
)

// progressLine shows first scans on one line of the terminal, and leaves nothing behind.
type progressLine struct{ width int }

// newProgress returns nil unless standard error is a terminal.
func newProgress() binaries.Progress {
	if _, err := unix.IoctlGetTermios(unix.Stderr, unix.TCGETS); err != nil {
		return nil
	}
	return new(progressLine)
}

func (p *progressLine) Show(done, files int) {
	// A job in the background must not write over what the user types.
	if group, err := unix.IoctlGetInt(unix.Stderr, unix.TIOCGPGRP); err == nil && group != unix.Getpgrp() {
		return
	}
	line := fmt.Sprintf("tandem: scanning for the cache: %d of %d files", done, files)
	p.width = len(line)
	fmt.Fprint(os.Stderr, "\r"+line)
}

func (p *progressLine) Hide() {
	if p.width > 0 {
		fmt.Fprintf(os.Stderr, "\r%*s\r", p.width, "")
		p.width = 0
	}
}
