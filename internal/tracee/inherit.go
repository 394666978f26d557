package tracee

import (
	"debug/elf"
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

// ownVariables returns the addresses of the runtime's saved signal state, or nil.
func ownVariables() map[string]mem.Addr {
	const anchor = "tandem/internal/tracee.relayPipe"
	file, err := elf.Open("/proc/self/exe")
	if err != nil {
		return nil
	}
	defer file.Close()
	symbols, _ := file.Symbols()
	found := map[string]mem.Addr{}
	for _, symbol := range symbols {
		switch symbol.Name {
		case anchor, "runtime.initSigmask", "runtime.fwdSig":
			found[symbol.Name] = mem.Addr(symbol.Value)
		}
	}
	// A position-independent build is not where its symbols say.
	bias := mem.Addr(uintptr(unsafe.Pointer(&relayPipe))) - found[anchor]
	for name := range found {
		found[name] += bias
	}
	return found
}
