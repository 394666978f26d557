package calls

import "golang.org/x/sys/unix"

// FioSetOwn is the ioctl that names the receiver of a socket's signals.
const FioSetOwn = 0x8901

// Requests that x/sys/unix has no name for.
const (
	fionbio         = 0x5421
	fionclex        = 0x5450
	fioclex         = 0x5451
	fioasync        = 0x5452
	fioqsize        = 0x5460
	fiogetown       = 0x8903
	figetbsz        = 0x2
	fsIocFiemap     = 0xc020660b
	fsIocGetversion = 0x80087601
	fsIocFsgetxattr = 0x801c581f
	fsIocFssetxattr = 0x401c5820
	cdromCapability = 0x5331
	mtiocget        = 0x80306d02
	kdgkbtype       = 0x4b33
	pidfdGetInfo    = 0xc040ff0b
)

var descriptorIoctls = []command{
	{"FIONREAD", unix.TIOCINQ, effect(intOut).proxied(networkSockets)},
	{"FIONBIO", fionbio, effect(intArg).proxied(networkSockets)},
	{"FIOASYNC", fioasync, effect(intArg)},
	{"FIOCLEX", fioclex, effect()},
	{"FIONCLEX", fionclex, effect()},
	{"FIOSETOWN", FioSetOwn, effect(intArg)},
	{"FIOGETOWN", fiogetown, effect(intOut)},
	{"RNDGETENTCNT", unix.RNDGETENTCNT, effect(intOut)},
	{"PIDFD_GET_INFO", pidfdGetInfo, failing(unix.ENOTTY, "programs read the same facts from /proc")},
	{"MTIOCGET", mtiocget, failing(unix.ENOTTY, "tape drives are not supported")},
	{"CDROM_GET_CAPABILITY", cdromCapability, failing(unix.ENOTTY, "optical drives are not supported")},
	{"KDGKBTYPE", kdgkbtype, failing(unix.ENOTTY, "a virtual console is treated as a plain terminal")},
}

// The kernel's termios is shorter than the C library's.
const termioSize, termiosSize, termios2Size = 18, 36, 44

var (
	termio   = ref(structure(blob(termioSize-1), pad(1)))
	termios  = in(fixed(termiosSize))
	termios2 = in(fixed(termios2Size))
)

var terminalIoctls = []command{
	{"TCGETS", unix.TCGETS, effect(out(fixed(termiosSize)))},
	{"TCSETS", unix.TCSETS, effect(termios)},
	{"TCSETSW", unix.TCSETSW, effect(termios)},
	{"TCSETSF", unix.TCSETSF, effect(termios)},
	{"TCGETS2", unix.TCGETS2, effect(out(fixed(termios2Size)))},
	{"TCSETS2", unix.TCSETS2, effect(termios2)},
	{"TCSETSW2", unix.TCSETSW2, effect(termios2)},
	{"TCSETSF2", unix.TCSETSF2, effect(termios2)},
	{"TCGETA", unix.TCGETA, effect(out(fixed(termioSize)))},
	{"TCSETA", unix.TCSETA, effect(termio)},
	{"TCSETAW", unix.TCSETAW, effect(termio)},
	{"TCSETAF", unix.TCSETAF, effect(termio)},
	{"TIOCGWINSZ", unix.TIOCGWINSZ, effect(longOut)},
	{"TIOCSWINSZ", unix.TIOCSWINSZ, effect(ref(structure(ushort, ushort, ushort, ushort)))},
	{"TIOCGETD", unix.TIOCGETD, effect(intOut)},
	{"TIOCSETD", unix.TIOCSETD, effect(intArg)},
	{"TIOCGDEV", unix.TIOCGDEV, effect(intOut)},

	{"TCSBRK", unix.TCSBRK, effect(integer)},
	{"TCSBRKP", unix.TCSBRKP, effect(integer)},
	{"TIOCSBRK", unix.TIOCSBRK, effect()},
	{"TIOCCBRK", unix.TIOCCBRK, effect()},
	{"TCXONC", unix.TCXONC, effect(integer)},
	{"TCFLSH", unix.TCFLSH, effect(integer)},
	{"TIOCOUTQ", unix.TIOCOUTQ, effect(intOut)},
	{"TIOCEXCL", unix.TIOCEXCL, effect()},
	{"TIOCNXCL", unix.TIOCNXCL, effect()},
	{"TIOCGEXCL", unix.TIOCGEXCL, effect(intOut)},
	{"TIOCMGET", unix.TIOCMGET, effect(intOut)},
	{"TIOCMSET", unix.TIOCMSET, effect(intArg)},
	{"TIOCMBIS", unix.TIOCMBIS, effect(intArg)},
	{"TIOCMBIC", unix.TIOCMBIC, effect(intArg)},

	{"TIOCSCTTY", unix.TIOCSCTTY, effect(integer)},
	{"TIOCNOTTY", unix.TIOCNOTTY, effect()},
	{"TIOCGPGRP", unix.TIOCGPGRP, effect(intOut)},
	{"TIOCSPGRP", unix.TIOCSPGRP, effect(intArg)},
	{"TIOCGSID", unix.TIOCGSID, effect(intOut)},

	{"TIOCGPTN", unix.TIOCGPTN, effect(intOut)},
	{"TIOCGPTPEER", unix.TIOCGPTPEER, effect(openFlags)},
	{"TIOCGPTLCK", unix.TIOCGPTLCK, effect(intOut)},
	{"TIOCSPTLCK", unix.TIOCSPTLCK, effect(intArg)},
	{"TIOCGPKT", unix.TIOCGPKT, effect(intOut)},
	{"TIOCPKT", unix.TIOCPKT, effect(intArg)},
	{"TIOCSIG", unix.TIOCSIG, effect(signal)},

	{"TIOCSTI", unix.TIOCSTI, failing(unix.EIO, "faked input would be run by the caller's shell, outside the monitor")},
	{"TIOCLINUX", unix.TIOCLINUX, failing(unix.ENOTTY, "a virtual console is treated as a plain terminal")},
	{"TIOCGSERIAL", unix.TIOCGSERIAL, failing(unix.ENOTTY, "a serial line is treated as a plain terminal")},
}

var fileIoctls = []command{
	{"FICLONE", unix.FICLONE, effect(fd)},
	{"FICLONERANGE", unix.FICLONERANGE, effect(ref(structure(fd, pad(4), long, size, long)))},
	{"FIGETBSZ", figetbsz, effect(intOut)},
	{"FIOQSIZE", fioqsize, effect(longOut)},
	// These three are numbered for a long, but move an int.
	{"FS_IOC_GETFLAGS", unix.FS_IOC_GETFLAGS, effect(intOut)},
	{"FS_IOC_SETFLAGS", unix.FS_IOC_SETFLAGS, effect(intArg)},
	{"FS_IOC_GETVERSION", fsIocGetversion, effect(intOut)},
	{"FS_IOC_FSGETXATTR", fsIocFsgetxattr, effect(out(fixed(28)))},
	{"FS_IOC_FSSETXATTR", fsIocFssetxattr, effect(ref(structure(flags, unsigned, pad(4), unsigned, unsigned, pad(8))))},
	{"FS_IOC_FIEMAP", fsIocFiemap, failing(unix.EOPNOTSUPP, "programs find holes with lseek instead")},
	{"FIDEDUPERANGE", unix.FIDEDUPERANGE, failing(unix.EOPNOTSUPP, "as on a file system that cannot share extents")},
}

var blockIoctls = []command{
	{"BLKGETSIZE", unix.BLKGETSIZE, effect(longOut)},
	{"BLKGETSIZE64", unix.BLKGETSIZE64, effect(longOut)},
	{"BLKSSZGET", unix.BLKSSZGET, effect(intOut)},
	{"BLKBSZGET", unix.BLKBSZGET, effect(intOut)},
	{"BLKPBSZGET", unix.BLKPBSZGET, effect(intOut)},
	{"BLKIOMIN", unix.BLKIOMIN, effect(intOut)},
	{"BLKIOOPT", unix.BLKIOOPT, effect(intOut)},
	{"BLKALIGNOFF", unix.BLKALIGNOFF, effect(intOut)},
	{"BLKROGET", unix.BLKROGET, effect(intOut)},
	{"BLKRAGET", unix.BLKRAGET, effect(longOut)},
}

// A struct ifreq is a name and a union.
const ifreqUnionSize = 24

// interfaceQuery is a request about a named interface, whose answer takes width bytes.
func interfaceQuery(width uint64) Row {
	return effect(ref(structure(blob(unix.IFNAMSIZ).holding(contentText), reply(width), pad(ifreqUnionSize-width))))
}

var networkIoctls = []command{
	{"SIOCGIFCONF", unix.SIOCGIFCONF, effect(ref(structure(size32.on(onSuccess), pad(4), out(intIn(0)))))},
	{"SIOCGIFNAME", unix.SIOCGIFNAME, effect(ref(structure(reply(unix.IFNAMSIZ), integer, pad(ifreqUnionSize-4))))},
	{"SIOCGIFINDEX", unix.SIOCGIFINDEX, interfaceQuery(4)},
	{"SIOCGIFFLAGS", unix.SIOCGIFFLAGS, interfaceQuery(2)},
	{"SIOCGIFMTU", unix.SIOCGIFMTU, interfaceQuery(4)},
	{"SIOCGIFMETRIC", unix.SIOCGIFMETRIC, interfaceQuery(4)},
	{"SIOCGIFTXQLEN", unix.SIOCGIFTXQLEN, interfaceQuery(4)},
	{"SIOCGIFADDR", unix.SIOCGIFADDR, interfaceQuery(16)},
	{"SIOCGIFDSTADDR", unix.SIOCGIFDSTADDR, interfaceQuery(16)},
	{"SIOCGIFBRDADDR", unix.SIOCGIFBRDADDR, interfaceQuery(16)},
	{"SIOCGIFNETMASK", unix.SIOCGIFNETMASK, interfaceQuery(16)},
	{"SIOCGIFHWADDR", unix.SIOCGIFHWADDR, interfaceQuery(16)},
	{"SIOCGIFMAP", unix.SIOCGIFMAP, interfaceQuery(21)},
	{"SIOCATMARK", unix.SIOCATMARK, effect(intOut)},
	{"SIOCOUTQNSD", unix.SIOCOUTQNSD, effect(intOut)},
	{"SIOCGPGRP", unix.SIOCGPGRP, effect(intOut)},
	{"SIOCSPGRP", unix.SIOCSPGRP, effect(intArg)},
	{"SIOCGSTAMP", unix.SIOCGSTAMP, effect(timespecOut)},
	{"SIOCGSTAMPNS", unix.SIOCGSTAMPNS, effect(timespecOut)},
	{"SIOCETHTOOL", unix.SIOCETHTOOL, failing(unix.EOPNOTSUPP, "as for a driver without ethtool support")},
}
