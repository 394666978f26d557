// Package services checks what a service manager, a container and an operator expect of tandem.
package services

import (
	"testing"

	"tandem/test/harness"
)

func TestMain(m *testing.M) { harness.Main(m) }
