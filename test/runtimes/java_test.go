package runtimes

import (
	"strings"
	"testing"

	"tandem/test/harness"
)

// It runs for long enough to have a few hundred methods compiled.
func TestJavaCompiles(t *testing.T) {
	harness.IgnoresPolicy(t)
	command := harness.Cmd(strings.Fields("keytool -genkeypair -keyalg EC -alias key -dname CN=test -storepass secret -keystore store")...)
	command.MatchesNative(t, 10)
}
