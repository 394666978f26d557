package calls

import (
	"fmt"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"
)

// notation says what a number stands for, and so how it is printed.
type notation uint8

const (
	asHex notation = iota
	asSigned
	asUnsigned
	asOctal
	asLength
	asDescriptor
	asDirectory
	asSignal
	asClock
	asTimeout
	asOpenFlags
	asProtection
	asMapFlags
	asPath
)

// noun names a number in a message.
func (n notation) noun() string {
	switch n {
	case asLength:
		return "length"
	case asDescriptor, asDirectory:
		return "descriptor"
	case asSignal:
		return "signal"
	case asHex, asOpenFlags, asProtection, asMapFlags:
		return "set of flags"
	}
	return "value"
}

// format prints a number of the given width in bytes.
func (n notation) format(value, width uint64) string {
	spare := 64 - 8*width
	signed := int64(value<<spare) >> spare
	switch {
	case n == asDirectory && signed == unix.AT_FDCWD:
		return "AT_FDCWD"
	case n == asSignal && unix.SignalName(unix.Signal(signed)) != "":
		return unix.SignalName(unix.Signal(signed))
	case n == asClock && value < uint64(len(clockNames)):
		return "CLOCK_" + clockNames[value]
	case flagNames[n] != nil:
		return formatFlags(value, flagNames[n])
	case n == asUnsigned, n == asLength, value == 0:
		return strconv.FormatUint(value, 10)
	case n == asOctal:
		return fmt.Sprintf("%#o", value)
	case n == asHex, n == asPath:
		return fmt.Sprintf("%#x", value)
	}
	return strconv.FormatInt(signed, 10)
}

var clockNames = []string{
	"REALTIME", "MONOTONIC", "PROCESS_CPUTIME_ID", "THREAD_CPUTIME_ID",
	"MONOTONIC_RAW", "REALTIME_COARSE", "MONOTONIC_COARSE", "BOOTTIME",
}

// A flagName applies to a number whose bits under mask equal value.
type flagName struct {
	name        string
	mask, value uint64
}

func bit(name string, value uint64) flagName { return flagName{name, value, value} }

var flagNames = map[notation][]flagName{
	asOpenFlags: {
		{"O_RDONLY", unix.O_ACCMODE, unix.O_RDONLY}, {"O_WRONLY", unix.O_ACCMODE, unix.O_WRONLY},
		{"O_RDWR", unix.O_ACCMODE, unix.O_RDWR}, bit("O_CREAT", unix.O_CREAT), bit("O_EXCL", unix.O_EXCL),
		bit("O_NOCTTY", unix.O_NOCTTY), bit("O_TRUNC", unix.O_TRUNC), bit("O_APPEND", unix.O_APPEND),
		bit("O_NONBLOCK", unix.O_NONBLOCK), bit("O_TMPFILE", unix.O_TMPFILE), bit("O_DIRECTORY", unix.O_DIRECTORY),
		bit("O_NOFOLLOW", unix.O_NOFOLLOW), bit("O_CLOEXEC", unix.O_CLOEXEC), bit("O_PATH", unix.O_PATH),
	},
	asProtection: {
		{"PROT_NONE", ^uint64(0), unix.PROT_NONE}, bit("PROT_READ", unix.PROT_READ),
		bit("PROT_WRITE", unix.PROT_WRITE), bit("PROT_EXEC", unix.PROT_EXEC),
	},
	asMapFlags: {
		{"MAP_SHARED", unix.MAP_TYPE, unix.MAP_SHARED}, {"MAP_PRIVATE", unix.MAP_TYPE, unix.MAP_PRIVATE},
		bit("MAP_FIXED", unix.MAP_FIXED), bit("MAP_ANONYMOUS", unix.MAP_ANONYMOUS),
		bit("MAP_DENYWRITE", unix.MAP_DENYWRITE), bit("MAP_NORESERVE", unix.MAP_NORESERVE),
		bit("MAP_POPULATE", unix.MAP_POPULATE), bit("MAP_STACK", unix.MAP_STACK),
		bit("MAP_FIXED_NOREPLACE", unix.MAP_FIXED_NOREPLACE),
	},
}

func formatFlags(value uint64, known []flagName) string {
	var parts []string
	rest, named := value, uint64(0)
	for _, flag := range known {
		if value&flag.mask == flag.value && named&flag.mask == 0 {
			parts = append(parts, flag.name)
			named |= flag.mask
			rest &^= flag.mask
		}
	}
	if rest != 0 || parts == nil {
		parts = append(parts, asHex.format(rest, 8))
	}
	return strings.Join(parts, "|")
}
