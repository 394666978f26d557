package report

import (
	"crypto/sha256"
	"fmt"
	"path"
	"slices"
	"strings"
)

// Signature is the same for one bug in one build, whatever the run and the input. It holds no address.
type Signature string

// callersSigned is how many frames tell a call from others that go through the same wrappers.
const callersSigned = 3

// SignFault returns that of an instruction that has faulted, in some replicas or in all.
func SignFault(program string, at Backtrace) Signature { return sign(program, "fault", at, 1) }

// SignCall returns that of anything else that went wrong at a place.
func SignCall(program, what string, at Backtrace) Signature {
	return sign(program, what, at, callersSigned)
}

// SignOutput is SignCall for bytes that differ. A stream's buffer is written whenever it happens to be
// full, or at the exit, so that place depends on the input and does not count.
func SignOutput(program, what string, at Backtrace) Signature {
	in := func(parts ...string) bool {
		return slices.ContainsFunc(at.Callees(), func(f Frame) bool {
			return slices.ContainsFunc(parts, func(part string) bool { return strings.Contains(f.Function, part) })
		})
	}
	if in("_IO_", "stdio", "printf", "fwrite", "puts", "exit", "std::") && !in("fflush", "::flush", "::endl", "::sync") {
		at = nil
	}
	return SignCall(program, what, at)
}

func sign(program, what string, at Backtrace, depth int) Signature {
	frames := at.Own()
	if sure := slices.IndexFunc(frames, func(f Frame) bool { return f.Guessed }); sure > 0 {
		frames = frames[:sure]
	}
	hash := sha256.New()
	fmt.Fprintf(hash, "%q %q", program, what)
	for _, f := range frames[:min(len(frames), depth)] {
		fmt.Fprintf(hash, " %q", path.Base(f.Place()))
	}
	return Signature(fmt.Sprintf("%.6x", hash.Sum(nil)))
}
