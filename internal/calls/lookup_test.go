package calls

import (
	"slices"
	"testing"

	"tandem/internal/guest/sys"

	"golang.org/x/sys/unix"
)

func TestLookup(t *testing.T) {
	for _, test := range []struct {
		call    Call
		who     Who
		class   Class
		summary string
	}{
		{Call{Nr: sys.Read}, Leader, Input, ""},
		{Call{Nr: sys.Read | 1<<30}, Refused, Effect, "number 0x40000000 is unknown: it belongs to the x32 interface"},
		{Call{Nr: sys.Ioctl, Args: [6]uint64{0, 1<<32 | unix.TCGETS}}, Leader, Effect, "TCGETS"},
		{Call{Nr: sys.Ioctl, Args: [6]uint64{0, 0x77}}, Absent, Effect, "0x77" + unknownReason},
		{Call{Nr: sys.Ioctl, Args: [6]uint64{0, 0xc050ff0b}}, Leader, Effect, "PIDFD_GET_INFO"},
		{Call{Nr: sys.Futex, Args: [6]uint64{0, 9 | futexPrivate | futexRealtime}}, Leader, Local, "FUTEX_WAIT_BITSET_PRIVATE"},
		{Call{Nr: sys.Futex, Args: [6]uint64{0, 1}}, Leader, Effect, "FUTEX_WAKE"},
		{Call{Nr: sys.Unshare, Args: [6]uint64{unix.CLONE_FS | unix.CLONE_NEWIPC}}, Absent, Effect, namespaces.Reason},
		{Call{Nr: sys.Seccomp, Args: [6]uint64{unix.SECCOMP_SET_MODE_FILTER, 0, 8}}, Monitor, Effect, "SECCOMP_SET_MODE_FILTER"},
	} {
		if r := Lookup(&test.call); r.Who != test.who || r.Class != test.class || r.Command+r.Reason != test.summary {
			t.Errorf("%v: got %v, %v, %q", test.call, r.Who, r.Class, r.Command+r.Reason)
		}
	}
}

func TestOpensAndTimeout(t *testing.T) {
	var opens, timed []string
	for _, r := range Rows() {
		if r.Opens() {
			opens = append(opens, r.Name)
		}
		if arg, ok := r.TimeoutMilliseconds(); ok && arg == 3 {
			timed = append(timed, r.Name)
		}
	}
	if !slices.Equal(opens, []string{"open", "creat", "openat", "openat2"}) || !slices.Equal(timed, []string{"epoll_wait", "epoll_pwait"}) {
		t.Errorf("opening rows: %v; rows with a timeout: %v", opens, timed)
	}
}
