package calls

import (
	"golang.org/x/sys/unix"

	"tandem/internal/guest"
)

// restOfUnion ends a struct ifreq, which is a name and a union.
func restOfUnion(start ...arg) arg {
	const size, size32 = 24, 16
	used := structure(start...)
	return pad(size - used.size).in32(size32 - used.as32(guest.Narrow).size)
}

var (
	interfaceName = blob(unix.IFNAMSIZ - 1).holding(contentText)
	endOfName     = reply(1)
	inetAddress   = blob(unix.SizeofSockaddrInet4).holding(contentSockaddr)
)

// aboutInterface is a request about a named interface, whose union starts with the given fields.
func aboutInterface(union ...arg) Row {
	fields := append([]arg{interfaceName, endOfName}, union...)
	return effect(ref(structure(append(fields, restOfUnion(union...))...)))
}

// hardwareAddress is a struct sockaddr, of which the kernel fills six bytes for Ethernet and loopback.
var hardwareAddress = []arg{ushort.returned(), reply(6), reply(8).only(ifAny(2, ushort.mask&^(unix.ARPHRD_ETHER|unix.ARPHRD_LOOPBACK)))}

var networkIoctls = []command{
	{"SIOCGIFCONF", unix.SIOCGIFCONF, effect(ref(structure(size32.on(onSuccess), alignment, out(intIn(0)))))},
	{"SIOCGIFNAME", unix.SIOCGIFNAME, effect(ref(structure(reply(unix.IFNAMSIZ-1).skipping(gapAfterText), endOfName, integer, restOfUnion(integer))))},
	{"SIOCGIFINDEX", unix.SIOCGIFINDEX, aboutInterface(reply(4))},
	{"SIOCGIFFLAGS", unix.SIOCGIFFLAGS, aboutInterface(reply(2))},
	{"SIOCGIFMTU", unix.SIOCGIFMTU, aboutInterface(reply(4))},
	{"SIOCGIFMETRIC", unix.SIOCGIFMETRIC, aboutInterface(reply(4))},
	{"SIOCGIFTXQLEN", unix.SIOCGIFTXQLEN, aboutInterface(reply(4))},
	{"SIOCGIFADDR", unix.SIOCGIFADDR, aboutInterface(reply(16))},
	{"SIOCGIFDSTADDR", unix.SIOCGIFDSTADDR, aboutInterface(reply(16))},
	{"SIOCGIFBRDADDR", unix.SIOCGIFBRDADDR, aboutInterface(reply(16))},
	{"SIOCGIFNETMASK", unix.SIOCGIFNETMASK, aboutInterface(reply(16))},
	{"SIOCGIFHWADDR", unix.SIOCGIFHWADDR, aboutInterface(hardwareAddress...)},
	{"SIOCGIFMAP", unix.SIOCGIFMAP, aboutInterface(reply(21).in32(13))},

	// SIOCSIFADDR, SIOCADDRT and their kin have no row, as the socket's family chooses their structure.
	{"SIOCSIFFLAGS", unix.SIOCSIFFLAGS, aboutInterface(number(2, asHex))},
	{"SIOCSIFMTU", unix.SIOCSIFMTU, aboutInterface(integer)},
	{"SIOCSIFTXQLEN", unix.SIOCSIFTXQLEN, aboutInterface(integer)},
	{"SIOCSIFBRDADDR", unix.SIOCSIFBRDADDR, aboutInterface(inetAddress)},
	{"SIOCSIFNETMASK", unix.SIOCSIFNETMASK, aboutInterface(inetAddress)},

	{"SIOCATMARK", unix.SIOCATMARK, effect(intOut)},
	{"SIOCOUTQNSD", unix.SIOCOUTQNSD, effect(intOut)},
	{"SIOCGPGRP", unix.SIOCGPGRP, effect(intOut)},
	{"SIOCSPGRP", unix.SIOCSPGRP, effect(intArg)},
	{"SIOCGSTAMP", unix.SIOCGSTAMP, effect(timespecOut)},
	{"SIOCGSTAMPNS", unix.SIOCGSTAMPNS, effect(timespecOut)},
	{"SIOCETHTOOL", unix.SIOCETHTOOL, failing(unix.EOPNOTSUPP, "as for a driver without ethtool support")},
	{"SIOCGMIIPHY", unix.SIOCGMIIPHY, failing(unix.EOPNOTSUPP, "as for a driver without such a chip")},
	{"SIOCGIWNAME", 0x8b01, failing(unix.EOPNOTSUPP, "as for a driver without wireless extensions")},
}
