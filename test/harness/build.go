package harness

import (
	"log"
	"os"
	"slices"
	"testing"

	"tandem/internal/guest"
)

// A Build is a kind of executable that the suite's own programs can be made into.
type Build string

// The builds. The static one is position-independent, so that its replicas still differ.
const (
	AMD64      Build = ""
	I386       Build = "i386"
	I386Static Build = "i386-static"
)

var buildFlags = map[Build][]string{AMD64: nil, I386: {"-m32"}, I386Static: {"-m32", "-static-pie"}}

// Flags returns those that have a compiler make it.
func (b Build) Flags() []string { return slices.Clone(buildFlags[b]) }

// Built returns what [Compile] makes: $TANDEM_BUILD.
func Built() Build {
	b := Build(os.Getenv("TANDEM_BUILD"))
	if _, known := buildFlags[b]; !known {
		log.Fatalf("TANDEM_BUILD is %q, want %s or %s", b, I386, I386Static)
	}
	return b
}

// ABI is that of those programs.
func ABI() *guest.ABI {
	if Built() == AMD64 {
		return guest.AMD64
	}
	return guest.I386
}

// OnlyFor marks a test of something that the other builds do not have.
func OnlyFor(t *testing.T, builds ...Build) {
	t.Helper()
	if !slices.Contains(builds, Built()) {
		t.Skipf("there is nothing of the kind in the build %q", Built())
	}
}

// flagsFor returns those of [Built], less the way of linking if the test has chosen one.
func flagsFor(own []string) []string {
	flags := Built().Flags()
	if slices.Contains(own, "-no-pie") || slices.Contains(own, "-shared") {
		return flags[:min(len(flags), 1)]
	}
	return flags
}
