package names

import (
	"strings"
	"sync/atomic"
	"time"

	"github.com/ianlancetaylor/demangle"
)

const maxLength = 200

// emptyArguments removes what the demangler leaves of Rust's generic arguments.
var emptyArguments = strings.NewReplacer("::<>", "", "<>", "")

// readable demangles a C++ or Rust name, without its parameters and template arguments, and cuts
// any name to a length that fits a line.
func readable(name string) string {
	if name = emptyArguments.Replace(demangled(name)); len(name) > maxLength {
		return strings.ToValidUTF8(name[:maxLength], "") + "..."
	}
	return name
}

// stuck is set once the demangler has been given up on, so that happens only once.
var stuck atomic.Bool

// demangled guards against a library that is not written for hostile names. It parses each nested
// conversion operator twice, so a few dozen would take for ever; the deadline is for the like.
func demangled(name string) string {
	const maxConversions, deadline = 6, 5 * time.Second
	if !strings.HasPrefix(name, "_Z") && !strings.HasPrefix(name, "_R") || strings.Count(name, "cv") > maxConversions || stuck.Load() {
		return name
	}
	done := make(chan string, 1)
	go func() {
		defer func() {
			if recover() != nil {
				done <- name
			}
		}()
		const lengthBits = 9
		done <- demangle.Filter(name, demangle.NoParams, demangle.NoTemplateParams, demangle.NoEnclosingParams,
			demangle.NoABITags, demangle.MaxLength(lengthBits))
	}()
	select {
	case result := <-done:
		return result
	case <-time.After(deadline):
		stuck.Store(true)
		return name
	}
}
