package differential

import (
	"fmt"
	"slices"
	"strings"

	"golang.org/x/sys/unix"

	"tandem/internal/guest/sys"
)

// hasBadBuffer reports whether two outcomes differ only as docs/compatibility.md says under "Bad buffers".
func (e example) hasBadBuffer(native, got string) bool {
	if !returned(native) || !returned(got) {
		return false
	}
	switch {
	case !succeeded(native) && got == failure(unix.EFAULT):
		return e.hasBuffer(halfReadOnly) // The call fails anyway.
	case e.Nr == sys.Ioctl && native == failure(unix.EFAULT):
		// For a request that it lacks, a socket reads a whole struct ifreq.
		return e.hasBuffer(atTheEnd) && strings.Fields(got)[0] == failure(unix.ENOTTY)
	case e.Nr == sys.Recvmmsg:
		return e.hasBuffer(readOnly, halfReadOnly, cutOff) && e.lacksOnlyTheFailedMessage(native, got)
	}
	return false
}

func failure(errno unix.Errno) string { return fmt.Sprint(-int(errno)) }

func (e example) hasBuffer(placed ...placement) bool {
	return slices.ContainsFunc(e.buffers, func(b buffer) bool { return slices.Contains(placed, b.placement) })
}

// lacksOnlyTheFailedMessage reports whether both have received as many messages, but not all that were asked for,
// and each buffer is as natively or untouched.
func (e example) lacksOnlyTheFailedMessage(native, got string) bool {
	const count = 2 // the argument
	natives, gots := strings.Fields(native), strings.Fields(got)
	if natives[0] != gots[0] || len(natives) != len(gots) || gots[0] == fmt.Sprint(e.args[count].number) {
		return false
	}
	for i, buffer := range gots {
		if strings.Trim(buffer, ".") == "" {
			natives[i] = buffer
		}
	}
	return alike(e.Row, strings.Join(natives, " "), got)
}
