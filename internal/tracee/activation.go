package tracee

import (
	"errors"
	"os"
	"slices"
	"strconv"
	"strings"

	"tandem/internal/mem"
)

// pidVariables are those by which a service manager names the one process that its sockets and
// watchdog are meant for. It names the monitor, and means the program.
var pidVariables = []string{"LISTEN_PID", "WATCHDOG_PID", "SYSTEMD_EXEC_PID"}

// pidRoom holds a variable's place until the pid is known. No pid is longer.
const pidRoom = "0000000"

// makeRoomForPID returns env with room for a child's pid wherever it names the monitor, and the
// indexes of those variables.
func makeRoomForPID(env []string) (roomy []string, places []int) {
	own := strconv.Itoa(os.Getpid())
	activated := slices.Contains(env, "LISTEN_PID="+own)
	for _, variable := range env {
		switch name, value, _ := strings.Cut(variable, "="); {
		case name == "LISTEN_PIDFDID" && activated:
			continue // It is a second, optional name for the monitor.
		case value == own && slices.Contains(pidVariables, name):
			places, variable = append(places, len(roomy)), name+"="+pidRoom
		}
		roomy = append(roomy, variable)
	}
	return roomy, places
}

// fillInPID completes that environment in a process that is stopped before its first instruction.
func (t TID) fillInPID(env []string, places []int) error {
	const word = 8
	// Leading zeroes would be read as octal, so the spare room comes after the end of the string.
	var digits [len(pidRoom)]byte
	copy(digits[:], strconv.Itoa(int(t)))
	for _, i := range places {
		var regs Regs
		if err := stop(t).Regs(&regs); err != nil {
			return err
		}
		// The stack holds the count of arguments, their addresses, a null, then the variables' addresses.
		sp := mem.Addr(regs.Rsp)
		count, _ := mem.Load[uint64](t, sp)
		variable, ok := mem.Load[mem.Addr](t, sp.Add((count+2+uint64(i))*word))
		if !ok || !mem.Store(t, variable.Add(uint64(len(env[i])-len(pidRoom))), digits) {
			return errors.New("cannot reach its environment")
		}
	}
	return nil
}
