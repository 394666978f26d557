package tracee

import (
	"debug/elf"
	"os"
	"unsafe"

	"golang.org/x/sys/unix"

	"tandem/internal/mem"
)

// InheritedSignals returns the signals that the monitor's caller left ignored and blocked.
// Call it before RelaySignals.
//
// The Go runtime replaces most handlers and unblocks some signals before any Go code runs, and
// has no call that gives back what it found. So this reads the runtime's saved copies as a
// debugger would. A binary stripped of its symbols sees only what the runtime left alone.
func InheritedSignals() (ignored, blocked SignalSet) {
	var now unix.Sigset_t
	_ = unix.PthreadSigmask(unix.SIG_BLOCK, nil, &now) // A query cannot fail.
	blocked = SignalSet(now.Val[0])

	self, variables := TID(unix.Getpid()), ownVariables()
	if mask, ok := mem.Load[SignalSet](self, variables["runtime.initSigmask"]); ok {
		blocked = mask
	}
	saved, _ := mem.Load[[MaxSignal + 1]mem.Addr](self, variables["runtime.fwdSig"])
	for sig := unix.Signal(1); sig <= MaxSignal; sig++ {
		if saved[sig] == HandlerIgnore || sigaction(sig, nil).Handler == HandlerIgnore {
			ignored = ignored.With(sig)
		}
	}
	return ignored, blocked
}

// ownVariables returns the addresses of the runtime's saved signal state, or nil. It runs at
// every start, so it looks the names up in place instead of loading every symbol.
func ownVariables() map[string]mem.Addr {
	const anchor = "tandem/internal/tracee.relayPipe"
	self, err := os.Open("/proc/self/exe")
	if err != nil {
		return nil
	}
	defer self.Close()
	file, err := elf.NewFile(self)
	if err != nil || file.Section(".symtab") == nil || file.Section(".strtab") == nil {
		return nil
	}
	table, names := file.Section(".symtab"), file.Section(".strtab")
	whole, err := unix.Mmap(int(self.Fd()), 0, int(max(table.Offset+table.Size, names.Offset+names.Size)), unix.PROT_READ, unix.MAP_PRIVATE)
	if err != nil {
		return nil
	}
	defer unix.Munmap(whole)
	found := map[string]mem.Addr{}
	for _, symbol := range unsafe.Slice((*elf.Sym64)(unsafe.Pointer(&whole[table.Offset])), table.Size/elf.Sym64Size) {
		for _, name := range [...]string{anchor, "runtime.initSigmask", "runtime.fwdSig"} {
			text := whole[names.Offset+uint64(symbol.Name):]
			if elf.ST_TYPE(symbol.Info) == elf.STT_OBJECT && len(text) > len(name) && text[len(name)] == 0 && string(text[:len(name)]) == name {
				found[name] = mem.Addr(symbol.Value)
			}
		}
	}
	// A position-independent build is not where its symbols say.
	bias := mem.Addr(uintptr(unsafe.Pointer(&relayPipe))) - found[anchor]
	for name := range found {
		found[name] += bias
	}
	return found
}
