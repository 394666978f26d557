package tracee

import (
	"bytes"
	"fmt"
	"os"

	"tandem/internal/mem"
)

// SleepsAt reports whether the thread is asleep in a call that returns to pc. One that is stopped,
// or only waits for a processor, is not.
func (t TID) SleepsAt(pc mem.Addr) bool {
	// Both are empty if the thread has ended.
	status, _ := os.ReadFile(t.Path("status"))
	call, _ := os.ReadFile(t.Path("syscall"))
	return bytes.Contains(status, []byte("\nState:\tS")) && bytes.HasSuffix(call, fmt.Appendf(nil, " %#x\n", uint64(pc)))
}

// IsStopped reports whether the thread is in a ptrace stop, as one is whose job has been stopped.
func (t TID) IsStopped() bool {
	status, _ := os.ReadFile(t.Path("status"))
	return bytes.Contains(status, []byte("\nState:\tt"))
}
