package calls

import "golang.org/x/sys/unix"

// FioSetOwn is the ioctl that names the receiver of a socket's signals.
const FioSetOwn = 0x8901

// requestSizeBits are those of a request that give the size of its argument.
const requestSizeBits = 0x3fff << 16

var ioctls = by(fd, flags).
	otherwise(byBits(flags.mask&^requestSizeBits).unknownGives(unix.ENOTTY).among(anySizeIoctls)).
	among(descriptorIoctls, terminalIoctls, fileIoctls, blockIoctls, namespaceIoctls, deviceIoctls, networkIoctls)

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
	fibmap          = 0x1
	fitrim          = 0xc0185879
	fsIocGetfslabel = 0x81009431
	fsIocGetfsuuid  = 0x80111500
	fsIocSetversion = 0x40087602
)

var (
	pidfdInfo = sizeOfRequest(1).past(8)
	// inputText is a string of which the result counts the bytes.
	inputText = effect(filled(sizeOfRequest(1)))
)

// anySizeIoctls are listed with a size of 0, as the program chooses that.
var anySizeIoctls = []command{
	{"PIDFD_GET_INFO", 0xc000ff0b, effect(headed(structure(wideFlags.on(onSuccess)), pidfdInfo, pidfdInfo, 1))},
	{"NS_MNT_GET_INFO", 0x8000b70a, effect(out(sizeOfRequest(1).cutTo(16)))},
	{"EVIOCGNAME", 0x80004506, inputText},
	{"EVIOCGPHYS", 0x80004507, inputText},
	{"EVIOCGUNIQ", 0x80004508, inputText},
}

var descriptorIoctls = []command{
	{"FIONREAD", unix.TIOCINQ, effect(intOut).proxied(networkSockets)},
	{"FIONBIO", fionbio, effect(intArg).proxied(networkSockets)},
	{"FIOASYNC", fioasync, effect(intArg)},
	{"FIOCLEX", fioclex, effect()},
	{"FIONCLEX", fionclex, effect()},
	{"FIOSETOWN", FioSetOwn, effect(intArg)},
	{"FIOGETOWN", fiogetown, effect(intOut)},
	{"RNDGETENTCNT", unix.RNDGETENTCNT, effect(intOut)},
	{"MTIOCGET", mtiocget, failing(unix.ENOTTY, "tape drives are not supported").numbered32(0x801c6d02)},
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
	{"TIOCGWINSZ", unix.TIOCGWINSZ, effect(wideOut)},
	{"TIOCSWINSZ", unix.TIOCSWINSZ, effect(ref(structure(ushort, ushort, ushort, ushort)))},
	{"TIOCGETD", unix.TIOCGETD, effect(intOut)},
	{"TIOCSETD", unix.TIOCSETD, effect(intArg)},
	{"TIOCGDEV", unix.TIOCGDEV, effect(intOut)},

	{"TCSBRK", unix.TCSBRK, effect(long.only(ifNull(2)))}, // All other values mean the same.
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

	{"TIOCSCTTY", unix.TIOCSCTTY, effect(integer.only(ifBits(2, integer.mask, 1)))}, // All other values mean the same.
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

// extentMap points to a struct fiemap.
var extentMap = headed(structure(wide, wideSize, flags.on(always), reply(4), unsigned, pad(4)), lenAt(2).past(24), lenAt(2).past(20), 56)

var fileIoctls = []command{
	{"FICLONE", unix.FICLONE, effect(fd)},
	{"FICLONERANGE", unix.FICLONERANGE, effect(ref(structure(fd, pad(4), wide, wideSize, wide)))},
	{"FIGETBSZ", figetbsz, effect(intOut)},
	{"FIOQSIZE", fioqsize, effect(wideOut)},
	// These three are numbered for a long, but move an int.
	{"FS_IOC_GETFLAGS", unix.FS_IOC_GETFLAGS, effect(intOut).numbered32(0x80046601)},
	{"FS_IOC_SETFLAGS", unix.FS_IOC_SETFLAGS, effect(intArg).numbered32(0x40046602)},
	{"FS_IOC_GETVERSION", fsIocGetversion, effect(intOut).numbered32(0x80047601)},
	{"FS_IOC_FSGETXATTR", fsIocFsgetxattr, effect(out(fixed(28)))},
	{"FS_IOC_FSSETXATTR", fsIocFssetxattr, effect(ref(structure(flags, unsigned, pad(4), unsigned, unsigned, pad(8))))},
	{"FS_IOC_FIEMAP", fsIocFiemap, effect(extentMap)},
	{"FIBMAP", fibmap, effect(ref(structure(integer.on(always))))},
	{"FITRIM", fitrim, effect(ref(structure(wide, wideSize.on(onSuccess), wideSize)))},
	{"FS_IOC_SETVERSION", fsIocSetversion, effect(intArg).numbered32(0x40047602)},
	{"FS_IOC_GETFSLABEL", fsIocGetfslabel, effect(ref(structure(reply(256).skipping(gapAfterText))))},
	{"FS_IOC_GETFSUUID", fsIocGetfsuuid, effect(out(fixed(17)))},
	{"FIDEDUPERANGE", unix.FIDEDUPERANGE, failing(unix.EOPNOTSUPP, "as on a file system that cannot share extents")},
}

var blockIoctls = []command{
	{"BLKGETSIZE", unix.BLKGETSIZE, effect(longOut)},
	{"BLKGETSIZE64", unix.BLKGETSIZE64, effect(wideOut).numbered32(0x80041272)},
	{"BLKSSZGET", unix.BLKSSZGET, effect(intOut)},
	{"BLKBSZGET", unix.BLKBSZGET, effect(intOut).numbered32(0x80041270)},
	{"BLKPBSZGET", unix.BLKPBSZGET, effect(intOut)},
	{"BLKIOMIN", unix.BLKIOMIN, effect(intOut)},
	{"BLKIOOPT", unix.BLKIOOPT, effect(intOut)},
	{"BLKALIGNOFF", unix.BLKALIGNOFF, effect(intOut)},
	{"BLKROGET", unix.BLKROGET, effect(intOut)},
	{"BLKRAGET", unix.BLKRAGET, effect(longOut)},
	{"BLKFRAGET", unix.BLKFRAGET, effect(longOut)},
	{"BLKSECTGET", unix.BLKSECTGET, effect(out(fixed(2)))},
	{"BLKROTATIONAL", unix.BLKROTATIONAL, effect(out(fixed(2)))},
	{"BLKDISCARDZEROES", unix.BLKDISCARDZEROES, effect(intOut)},
	{"BLKGETDISKSEQ", unix.BLKGETDISKSEQ, effect(wideOut)},
	{"BLKGETZONESZ", 0x80041284, effect(intOut)},
	{"BLKGETNRZONES", 0x80041285, effect(intOut)},
	{"BLKFLSBUF", unix.BLKFLSBUF, effect()},
	{"HDIO_GETGEO", unix.HDIO_GETGEO, effect(out(fixed(16)).in32(8))},
	{"LOOP_GET_STATUS64", unix.LOOP_GET_STATUS64, effect(out(fixed(232)))},
}

var namespaceIoctls = []command{
	{"NS_GET_USERNS", unix.NS_GET_USERNS, effect()},
	{"NS_GET_PARENT", unix.NS_GET_PARENT, effect()},
	{"NS_GET_NSTYPE", unix.NS_GET_NSTYPE, effect()},
	{"NS_GET_OWNER_UID", unix.NS_GET_OWNER_UID, effect(intOut)},
	{"NS_GET_MNTNS_ID", 0x8008b705, effect(wideOut)},
	{"SIOCGSKNS", unix.SIOCGSKNS, effect()},
}

var deviceIoctls = []command{
	{"RTC_RD_TIME", unix.RTC_RD_TIME, effect(out(fixed(36)))},
	{"RTC_UIE_ON", unix.RTC_UIE_ON, effect()},
	{"RTC_UIE_OFF", unix.RTC_UIE_OFF, effect()},
	{"TUNGETFEATURES", unix.TUNGETFEATURES, effect(intOut)},
	{"TUNSETIFF", unix.TUNSETIFF, effect(ref(structure(interfaceName.on(onSuccess).skipping(gapAfterText), endOfName, number(2, asHex), restOfUnion(short))))},
	{"TUNSETPERSIST", unix.TUNSETPERSIST, effect(long)},
	{"TUNSETOWNER", unix.TUNSETOWNER, effect(integer)},
	{"TUNSETGROUP", unix.TUNSETGROUP, effect(integer)},
}
