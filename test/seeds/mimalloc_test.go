package seeds

import (
	"testing"

	"tandem/test/harness"
)

func TestMimalloc(t *testing.T) {
	matchesInParallel(t, harness.Cmd(harness.Compile(t, "testdata/mimalloc.c", "-l:libmimalloc.so.2")), 100)
}

// Debian's mold has mimalloc with its debug checks, and Threading Building Blocks.
func TestMold(t *testing.T) {
	command := harness.Cmd("mold", "--threads=4", "-e", "lua_newstate", "--unresolved-symbols=ignore-all",
		"--whole-archive", "/usr/lib/x86_64-linux-gnu/liblua5.4.a", "-o", "-")
	native := command.Native(t).Succeeded()
	harness.Repeat(t, 100, func(t *testing.T) { keepsFull(command.Run(t).Matches(native)) })
}
