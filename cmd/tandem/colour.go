package main

import (
	"io"
	"os"

	"golang.org/x/sys/unix"
)

// colour is the parameters of a terminal's escape sequence.
type colour string

const (
	red    colour = "1;31"
	green  colour = "32"
	yellow colour = "33"
)

// on returns text in the colour if it is bound for a terminal whose user wants colours.
func (c colour) on(stream io.Writer, text string) string {
	file, isFile := stream.(*os.File)
	if !isFile || os.Getenv("NO_COLOR") != "" || os.Getenv("TERM") == "dumb" {
		return text
	}
	if _, err := unix.IoctlGetTermios(int(file.Fd()), unix.TCGETS); err != nil {
		return text
	}
	return "\x1b[" + string(c) + "m" + text + "\x1b[0m"
}
