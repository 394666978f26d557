package tracee

import (
	"os"
	"strconv"
	"strings"
)

// call32 makes a call through the interface of i386, so that the kernel uses its structures and limits.
func call32(number uint64, registers Args) int64

// Call32 is Call through that interface. Any pointer must lead into a low Workspace.
func (d Duplicate) Call32(number uint32, registers Args) int64 {
	registers[0] = uint64(d.fd)
	return call32(uint64(number), registers)
}

// ReadImpliesExec reports whether the kernel makes all that a process maps executable, as it does for an old i386 program.
func (t TID) ReadImpliesExec() bool {
	const flag = 0x400000
	text, _ := os.ReadFile(t.Path("personality"))
	personality, err := strconv.ParseUint(strings.TrimSpace(string(text)), 16, 32)
	return err != nil || personality&flag != 0
}
