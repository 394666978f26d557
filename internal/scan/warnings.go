package scan

import (
	"fmt"
	"maps"
	"slices"
	"strings"

	"tandem/internal/image"
	"tandem/internal/report"
)

// Warning is something that a scan cannot see, or that tandem cannot protect.
type Warning struct {
	Kind    WarningKind `json:"kind"`
	Message string      `json:"message"`
}

// WarningKind names a warning for programs.
type WarningKind string

// The kinds of warning.
const (
	FixedAddress WarningKind = "fixed-address"
	JIT          WarningKind = "jit"
	UnknownCode  WarningKind = "unknown-code"
	GoRuntime    WarningKind = "go-runtime"
)

func warningsAbout(f *image.File) []Warning {
	warnings := []Warning{}
	warn := func(kind WarningKind, format string, args ...any) {
		warnings = append(warnings, Warning{kind, fmt.Sprintf(format, args...)})
	}
	if f.Fixed() {
		warn(FixedAddress, "it is linked at a fixed address, so reuse of its own code is not detected; link it with -pie")
	}
	if sign := signOfJIT(f); sign != "" {
		warn(JIT, "it may have a JIT (%s), and generated code is not scanned; if threads run such code, use --agent serial", sign)
	}
	if unknown := f.Unknown(); mayMatter(f, unknown) {
		warn(UnknownCode, "%d bytes of code, the first at %v, are outside unwind tables, symbols and the calls from them, and were not scanned; they may be data or unused",
			totalSize(unknown), unknown[0].Start)
	}
	if f.IsGo() {
		warn(GoRuntime, "it holds the Go runtime, whose atomic loads look like any others; it needs the serial agent")
	}
	return warnings
}

// mayMatter tells unknown code from the start-up stubs that the compiler links into every file,
// which have no unwind tables and no sync ops.
func mayMatter(f *image.File, unknown []image.Function) bool {
	const stubsSize = 256
	return totalSize(unknown) > stubsSize || slices.ContainsFunc(unknown, func(code image.Function) bool {
		for in := range f.Instructions(code) {
			if in.IsAtomic() || in.IsFence() {
				return true
			}
		}
		return false
	})
}

func totalSize(code []image.Function) (size uint64) {
	for _, stretch := range code {
		size += stretch.Size()
	}
	return size
}

// jitPrefixes start names that code generators define, or that only their users import.
var jitPrefixes = []string{
	"__jit_debug_register_code", "luaJIT_", "pcre2_jit_compile", "orc_program_compile", "gcc_jit_",
	"LLVMOrc", "LLVMCreateMCJIT", "_ZN4llvm3orc", "_ZN2v87Isolate", "JNI_CreateJavaVM",
}

// signOfJIT says what suggests that the file generates code, or returns "".
func signOfJIT(f *image.File) string {
	imports := f.Imports()
	all := slices.Sorted(maps.Values(imports))
	for _, symbol := range f.Symbols() {
		all = append(all, symbol.Name)
	}
	for _, name := range all {
		if slices.ContainsFunc(jitPrefixes, func(prefix string) bool { return strings.HasPrefix(name, prefix) }) {
			return "it names " + report.Escape(name)
		}
	}
	if slices.ContainsFunc(f.Segments(), func(s image.Segment) bool { return s.Executable() && s.Writable() }) {
		return "its code is writable"
	}
	if at, ok := executableMapping(f, imports); ok {
		return fmt.Sprintf("it asks for executable memory at %v", at)
	}
	return ""
}
