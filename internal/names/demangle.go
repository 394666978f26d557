package names

import (
	"strings"

	"github.com/ianlancetaylor/demangle"
)

// readable demangles a C++ or Rust name, without its parameters and template arguments, and cuts
// any name to a length that fits a line.
func readable(name string) string {
	const maxLength = 200
	if name = demangled(name); len(name) > maxLength {
		return strings.ToValidUTF8(name[:maxLength], "") + "..."
	}
	return name
}

func demangled(name string) (result string) {
	// The library can panic on a malformed name.
	defer func() {
		if recover() != nil {
			result = name
		}
	}()
	const lengthBits = 9
	return demangle.Filter(name, demangle.NoParams, demangle.NoTemplateParams, demangle.NoEnclosingParams,
		demangle.NoABITags, demangle.MaxLength(lengthBits))
}
