// Package header holds the C and C++ header that marks a program's atomic loads and stores at
// compile time. Package sites reads the marks.
package header

import _ "embed"

// Text is the content of tandem.h.
//
//go:embed tandem.h
var Text string
