package tracee

import (
	"bytes"
	"os"
	"slices"
	"strconv"
	"strings"
	"unsafe"

	"golang.org/x/sys/unix"
)

// Identity is what the kernel asks of a thread that opens or writes a file, but for Landlock.
type Identity struct {
	User, Group  uint32 // those for file systems
	Groups       []uint32
	Capabilities uint64 // the effective ones
	Label        string // of any security module
}

// Identity reads that of a thread.
func (t TID) Identity() (id Identity, ok bool) {
	const forFileSystems = 3
	status, err := os.ReadFile(t.Path("status"))
	found := 0
	for line := range bytes.Lines(status) {
		name, value, _ := strings.Cut(string(line), ":")
		switch numbers := decimals(value); {
		case name == "Uid" && len(numbers) > forFileSystems:
			id.User = numbers[forFileSystems]
		case name == "Gid" && len(numbers) > forFileSystems:
			id.Group = numbers[forFileSystems]
		case name == "Groups":
			id.Groups = numbers
		case name == "CapEff":
			id.Capabilities, err = strconv.ParseUint(strings.TrimSpace(value), 16, 64)
		default:
			continue
		}
		found++
	}
	label, _ := os.ReadFile(t.Path("attr/current")) // Without such a module there is none.
	id.Label = string(label)
	return id, found == 4 && err == nil
}

func decimals(text string) (numbers []uint32) {
	for field := range strings.FieldsSeq(text) {
		if n, err := strconv.ParseUint(field, 10, 32); err == nil {
			numbers = append(numbers, uint32(n))
		}
	}
	return numbers
}

// HasGroupsOf reports whether two belong to the same groups.
func (id *Identity) HasGroupsOf(other *Identity) bool {
	return id.Group == other.Group && slices.Equal(id.Groups, other.Groups)
}

// The functions below change only the calling thread. Those of package unix would change all.

const unchanged = ^uintptr(0)

func errorOf(_, _ uintptr, errno unix.Errno) error {
	if errno != 0 {
		return errno
	}
	return nil
}

// BeUser sets the effective user. Root loses its capabilities by becoming another, and regains them by going back.
func BeUser(user uint32) error {
	return errorOf(unix.RawSyscall(unix.SYS_SETRESUID, unchanged, uintptr(user), unchanged))
}

// JoinGroupsOf sets the effective group, and the further ones.
func JoinGroupsOf(id *Identity) error {
	if err := errorOf(unix.RawSyscall(unix.SYS_SETGROUPS, uintptr(len(id.Groups)), uintptr(unsafe.Pointer(unsafe.SliceData(id.Groups))), 0)); err != nil {
		return err
	}
	return errorOf(unix.RawSyscall(unix.SYS_SETRESGID, unchanged, uintptr(id.Group), unchanged))
}

// CanChangeUser reports whether the calling thread is a root whom BeUser leaves just as it was: its ids and
// capabilities all come back, and it has no signal for its parent's death, which the kernel would clear.
func CanChangeUser() bool {
	var sets [2]unix.CapUserData
	var signal int32
	bits, err := unix.PrctlRetInt(unix.PR_GET_SECUREBITS, 0, 0, 0, 0)
	if err != nil || bits != 0 || unix.Capget(&unix.CapUserHeader{Version: unix.LINUX_CAPABILITY_VERSION_3}, &sets[0]) != nil ||
		errorOf(unix.RawSyscall(unix.SYS_PRCTL, unix.PR_GET_PDEATHSIG, uintptr(unsafe.Pointer(&signal)), 0)) != nil {
		return false
	}
	const needed = 1<<unix.CAP_SETUID | 1<<unix.CAP_SETGID | 1<<unix.CAP_DAC_OVERRIDE | 1<<unix.CAP_SYS_PTRACE
	return unix.Getuid() == 0 && unix.Geteuid() == 0 && signal == 0 && sets[0].Effective&needed == needed &&
		sets[0].Effective == sets[0].Permitted && sets[1].Effective == sets[1].Permitted
}

// Resource is one on which a process has a limit.
type Resource int

// The resources.
const (
	OpenFiles Resource = unix.RLIMIT_NOFILE
	FileSize  Resource = unix.RLIMIT_FSIZE
)

// Limit returns the soft limit of a process. For one of another user that takes CAP_SYS_RESOURCE.
func (t TID) Limit(of Resource) (uint64, bool) {
	var limit unix.Rlimit
	err := errorOf(unix.RawSyscall6(unix.SYS_PRLIMIT64, uintptr(t), uintptr(of), 0, uintptr(unsafe.Pointer(&limit)), 0, 0))
	return limit.Cur, err == nil
}

// Limits holds a process's soft ones, by Resource.
type Limits [OpenFiles + 1]uint64

// ListedLimits is Limit for any process, by way of /proc. They are 0 for one that has ended.
func (t TID) ListedLimits() (limits Limits) {
	const nameWidth = 26
	fd, err := unix.Open(t.Path("limits"), unix.O_RDONLY|unix.O_CLOEXEC, 0)
	if err != nil {
		return limits
	}
	defer unix.Close(fd)
	var text [1024]byte
	size, _ := unix.Read(fd, text[:])
	_, rows, _ := bytes.Cut(text[:max(size, 0)], []byte("\n"))
	for of := range limits {
		var row []byte
		if row, rows, _ = bytes.Cut(rows, []byte("\n")); len(row) < nameWidth {
			break
		}
		if soft, _, _ := bytes.Cut(row[nameWidth:], []byte(" ")); string(soft) == "unlimited" {
			limits[of] = unix.RLIM_INFINITY
		} else {
			limits[of], _ = strconv.ParseUint(string(soft), 10, 64)
		}
	}
	return limits
}
