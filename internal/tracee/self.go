package tracee

import (
	"encoding/binary"
	"fmt"
	"io"
	"os"
	"runtime"
	"strconv"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"

	"tandem/internal/mem"
)

// relayPipe is where relaySignal writes each siginfo.
var relayPipe int32

// relayAddresses returns the code addresses of the relay handler and of its restorer.
func relayAddresses() (handler, restorer mem.Addr)

func sigaction(sig unix.Signal, set *Action) (old Action) {
	// It fails only for SIGKILL and SIGSTOP, whose action is the zero value anyway.
	_, _, _ = unix.RawSyscall6(unix.SYS_RT_SIGACTION, uintptr(sig), uintptr(unsafe.Pointer(set)),
		uintptr(unsafe.Pointer(&old)), unsafe.Sizeof(old.Mask), 0, 0)
	return old
}

// RelaySignals catches each signal that could be meant for the program, and sends it on the
// channel with its siginfo, which os/signal would drop. The monitor keeps its own faults,
// SIGCHLD and SIGURG.
func RelaySignals() (<-chan Siginfo, error) {
	var ends [2]int
	if err := unix.Pipe2(ends[:], unix.O_CLOEXEC|unix.O_NONBLOCK); err != nil {
		return nil, fmt.Errorf("cannot make a pipe: %w", err)
	}
	relayPipe = int32(ends[1])
	action := Action{Flags: FlagSiginfo | FlagRestorer | flagOnStack | FlagRestart, Mask: AllSignals}
	action.Handler, action.Restorer = relayAddresses()
	for sig := unix.Signal(1); sig <= MaxSignal; sig++ {
		if !Faults.Has(sig) && sig != unix.SIGCHLD && sig != unix.SIGURG {
			sigaction(sig, &action)
		}
	}
	// A background job that catches SIGTTOU would retry its last message to the terminal forever.
	sigaction(unix.SIGTTOU, &Action{Handler: HandlerIgnore})
	caught := make(chan Siginfo)
	go readSignals(os.NewFile(uintptr(ends[0]), "signals"), caught)
	return caught, nil
}

func readSignals(pipe io.Reader, caught chan<- Siginfo) {
	var info Siginfo
	for binary.Read(pipe, binary.LittleEndian, &info) == nil {
		caught <- info
	}
}

// Raise makes the monitor take the default action of sig. It returns if that is not to die,
// or once a stop has ended.
func Raise(sig unix.Signal) {
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	// A core file of the monitor would replace the program's.
	if sig != unix.SIGSTOP && sig != unix.SIGTSTP && sig != unix.SIGTTIN && sig != unix.SIGTTOU {
		_ = unix.Prctl(unix.PR_SET_DUMPABLE, 0, 0, 0, 0)
	}
	old := sigaction(sig, &Action{})
	unblock := unix.Sigset_t{Val: [16]uint64{uint64(SignalSet(0).With(sig))}}
	_ = unix.PthreadSigmask(unix.SIG_UNBLOCK, &unblock, nil)
	_ = unix.Tgkill(unix.Getpid(), unix.Gettid(), sig)
	sigaction(sig, &old)
}

// DropInherited lets go of the descriptors that the program has taken over, but for standard
// error, so that a pipe ends when the program closes it.
func DropInherited() {
	if null, err := unix.Open("/dev/null", unix.O_RDWR|unix.O_CLOEXEC, 0); err == nil {
		_ = unix.Dup3(null, 0, 0)
		_ = unix.Dup3(null, 1, 0)
		_ = unix.Close(null)
	}
	entries, _ := os.ReadDir("/proc/self/fd") // On failure they merely stay open.
	for _, entry := range entries {
		fd, _ := strconv.Atoi(entry.Name())
		if flags, err := unix.FcntlInt(uintptr(fd), unix.F_GETFD, 0); fd > 2 && err == nil && flags&unix.FD_CLOEXEC == 0 {
			_ = unix.Close(fd)
		}
	}
}

// Monotonic returns CLOCK_MONOTONIC in nanoseconds.
func Monotonic() uint64 {
	var now unix.Timespec
	_ = unix.ClockGettime(unix.CLOCK_MONOTONIC, &now) // This clock always exists.
	return uint64(now.Nano())
}

// Hasten asks the scheduler to run a thread promptly when it wakes, in return for short turns. It
// needs no privilege and takes no larger share. Kernels before 6.12 ignore it.
func (t TID) Hasten(turn time.Duration) {
	if attr, err := unix.SchedGetAttr(int(t), 0); err == nil && attr.Policy == unix.SCHED_NORMAL {
		attr.Runtime = uint64(turn)
		_ = unix.SchedSetAttr(int(t), attr, 0) // It is only a hint.
	}
}
