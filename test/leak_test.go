package test

import (
	"fmt"
	"path/filepath"
	"strconv"
	"testing"

	"tandem/test/harness"
)

const leakSize = 3<<20 + 5

// leakOffsets lie at both ends of the buffer, and before, across and after the boundaries
// at which a comparison is likely to be split.
var leakOffsets = []int{0, 1, 4088, 4092, 4096, 1<<16 - 5, 1 << 16, 1<<20 - 4, 2<<20 + 12345, leakSize - 8}

func leak(victim, address, call string, offset int) harness.Command {
	return harness.Cmd(victim, address, call, strconv.Itoa(leakSize), strconv.Itoa(offset))
}

func requireWritten(t *testing.T, r harness.Result, want int) {
	t.Helper()
	got := len(harness.ReadFile(t, filepath.Join(r.Dir, "out")))
	r.Require(got == want, "%d bytes were written, want %d", got, want)
}

func requireStopped(t *testing.T, r harness.Result, call string) {
	t.Helper()
	divergence := r.Diverged()
	r.Said(call).Require(divergence.Kind == "data" && divergence.Syscall == call, "want different data in %s, got %+v", call, divergence)
	requireWritten(t, r, 0)
}

func TestLeakedAddress(t *testing.T) {
	victim := harness.Compile(t, "testdata/victims/leak.c")
	for a, address := range []string{"code", "library", "heap", "stack"} {
		for o, offset := range leakOffsets {
			if !harness.Sampled(a, o) {
				continue
			}
			t.Run(fmt.Sprintf("%s/%d", address, offset), func(t *testing.T) {
				requireStopped(t, leak(victim, address, "write", offset).Run(t), "write")
			})
		}
		for c, call := range []string{"writev", "pwrite64"} {
			if !harness.Sampled(a, c) {
				continue
			}
			t.Run(address+"/"+call, func(t *testing.T) {
				requireStopped(t, leak(victim, address, call, leakSize-8).With("-n", "3", "-q").Run(t), call)
			})
		}
	}
}

// Where addresses agree the same program passes, which shows that they were the cause.
func TestLeakedAddressAtLowerDiversity(t *testing.T) {
	victim := harness.Compile(t, "testdata/victims/leak.c")
	for address, isCode := range map[string]bool{"code": true, "library": true, "heap": false, "stack": false} {
		t.Run(address, func(t *testing.T) {
			command := leak(victim, address, "write", 5000)
			requireWritten(t, command.Native(t).Succeeded(), leakSize)
			requireWritten(t, command.With("--diversity", "none").Run(t).Succeeded(), leakSize)
			if r := command.With("--diversity", "code").Run(t); isCode {
				requireStopped(t, r, "write")
			} else {
				requireWritten(t, r.Succeeded(), leakSize)
			}
		})
	}
}
