package report

import (
	"fmt"
	"path"
	"slices"
	"strconv"
	"strings"
)

// Frame is a place in the program.
type Frame struct {
	Function string `json:"function,omitempty"`
	Module   string `json:"module,omitempty"`
	Offset   uint64 `json:"offset"` // the address in the module's file, or in memory if there is no module
	File     string `json:"file,omitempty"`
	Line     int    `json:"line,omitempty"`
	// Inlined means that the next frame is at the same address, and stands for this one's caller.
	Inlined bool `json:"inlined,omitempty"`
	// Guessed means that the frame was found by searching the stack, and may be left over.
	Guessed bool `json:"guessed,omitempty"`
}

// Place is the frame's source line, or else its module and offset.
func (f Frame) Place() string {
	switch {
	case f.File != "":
		return fmt.Sprintf("%s:%d", f.File, f.Line)
	case f.Module != "":
		return fmt.Sprintf("%s+%#x", f.Module, f.Offset)
	}
	return fmt.Sprintf("%#x", f.Offset)
}

func (f Frame) String() string {
	if f.Function == "" {
		return f.Place()
	}
	return f.Function + " (" + f.Place() + ")"
}

// InToolchain reports whether the frame's source is a compiler's or a library's header.
func (f Frame) InToolchain() bool {
	return path.Base(f.File) == "tandem.h" || hasAnyPrefix(f.File, "/usr/include/", "/usr/lib/", "/rustc/")
}

func (f Frame) inRuntime() bool {
	return hasAnyPrefix(f.Module, "libc.so", "libc-2", "libm.so", "libpthread", "ld-", "libgcc_s.so", "libstdc++.so", "libc++.so", "libc++abi.so")
}

func hasAnyPrefix(text string, prefixes ...string) bool {
	return slices.ContainsFunc(prefixes, func(prefix string) bool { return strings.HasPrefix(text, prefix) })
}

// Backtrace is a thread's frames, innermost first.
type Backtrace []Frame

// isOwn reports whether a frame is in the program's own code, rather than in its language's runtime.
func (b Backtrace) isOwn(f Frame) bool {
	// A runtime that is linked in has no lines where the rest of the file has.
	linkedIn := f.File == "" && slices.ContainsFunc(b, func(other Frame) bool { return other.Module == f.Module && other.File != "" })
	return f.Module != "" && f.Function != "_start" && !f.inRuntime() && !f.InToolchain() && !linkedIn
}

// Own returns the frames that are in the program's own code.
func (b Backtrace) Own() Backtrace {
	return slices.DeleteFunc(slices.Clone(b), func(f Frame) bool { return !b.isOwn(f) })
}

// Callees returns the frames before the first of those.
func (b Backtrace) Callees() Backtrace {
	if i := slices.IndexFunc(b, b.isOwn); i >= 0 {
		return b[:i]
	}
	return b
}

func (b Backtrace) lines() []string {
	const maxWidth = 40
	width := 0
	for _, frame := range b {
		width = min(max(width, len(frame.Function)), maxWidth)
	}
	lines := make([]string, len(b))
	for i, frame := range b {
		lines[i] = fmt.Sprintf("  #%-*d %-*s %s", len(strconv.Itoa(len(b)-1)), i, width, frame.Function, frame.Place())
		if frame.Guessed {
			lines[i] += " (a guess)"
		}
	}
	return lines
}
