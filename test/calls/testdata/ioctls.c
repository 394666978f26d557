// The requests of ioctl, on a scratch file, a fresh pseudo-terminal and the loopback interface.
#include "stale.h"

#include <arpa/inet.h>
#include <asm/termbits.h>
#include <linux/blkzoned.h>
#include <linux/fiemap.h>
#include <linux/fs.h>
#include <linux/hdreg.h>
#include <linux/if_tun.h>
#include <linux/input.h>
#include <linux/loop.h>
#include <linux/nsfs.h>
#include <linux/random.h>
#include <linux/rtc.h>
#include <linux/sockios.h>
#include <net/if.h>
#include <sched.h>

#define FS_IOC_GETFSUUID_ _IOR(0x15, 0, char[17])

// A request that moves size bytes.
typedef struct {
	unsigned request;
	size_t size;
} sized;

static void query(int fd, unsigned request, size_t size)
{
	OK(sys(ioctl, fd, request, room()));
	WROTE(size);
}

// For requests that the file at hand may not know.
static void try_query(int fd, const sized *query)
{
	WROTE(MAY(sys(ioctl, fd, query->request, room()), ENOTTY, EINVAL, EOPNOTSUPP) ? query->size : 0);
}

static void files(void)
{
	int fd = new_file("file", "12345"), clone = new_file("clone", "");
	query(fd, FIONREAD, 4);
	EQ(GOT(int), 5);
	OK(sys(ioctl, fd, FIONBIO, INT(1)));
	OK(sys(ioctl, fd, FIOASYNC, INT(0)));
	OK(sys(ioctl, fd, FIOCLEX));
	EQ(sys(fcntl, fd, F_GETFD), FD_CLOEXEC);
	OK(sys(ioctl, fd, FIONCLEX));
	MAY(sys(ioctl, clone, FICLONE, fd), EOPNOTSUPP);
	MAY(sys(ioctl, clone, FICLONERANGE, GIVEN(struct file_clone_range, narrow(fd), 0, 0, 0)), EOPNOTSUPP);
	EACH(q, sized, {FIGETBSZ, 4}, {FIOQSIZE, 8}, {FS_IOC_GETVERSION, 4}, {FS_IOC_FSGETXATTR, 28}, {FS_IOC_GETFLAGS, 4})
		try_query(fd, q);
	int flags = untouched(room_bytes, 4) ? 0 : GOT(int);
	MAY(sys(ioctl, fd, FS_IOC_SETFLAGS, INT(flags)), ENOTTY, EOPNOTSUPP);
	SOILED(struct fsxattr, attributes);
	attributes.fsx_xflags = attributes.fsx_extsize = attributes.fsx_projid = attributes.fsx_cowextsize = 0;
	MAY(sys(ioctl, fd, FS_IOC_FSSETXATTR, &attributes), ENOTTY, EOPNOTSUPP);
	query(OK(sys(open, "/dev/urandom", O_RDONLY)), RNDGETENTCNT, 4);

	// A test has no block device of its own, so these show only that nothing is written.
	EACH(q, sized, {BLKGETSIZE, 8}, {BLKGETSIZE64, 8}, {BLKSSZGET, 4}, {BLKBSZGET, 4}, {BLKPBSZGET, 4},
	     {BLKIOMIN, 4}, {BLKIOOPT, 4}, {BLKALIGNOFF, 4}, {BLKROGET, 4}, {BLKRAGET, 8})
		try_query(fd, q);
}

static void maps_and_names(void)
{
	int fd = new_file("mapped", "12345");
	OK(sys(fsync, fd));
	struct fiemap *map = room();
	map->fm_start = map->fm_flags = 0, map->fm_length = PAGE, map->fm_extent_count = 4;
	if (MAY(sys(ioctl, fd, FS_IOC_FIEMAP, map), EOPNOTSUPP)) {
		agree(map->fm_extents, EQ(map->fm_mapped_extents, 1) * sizeof *map->fm_extents);
		CHECK(untouched(map->fm_extents + 1, sizeof *map->fm_extents));
	}
	MAY(sys(ioctl, fd, FIBMAP, INT(0)), EPERM, EINVAL);
	try_query(fd, &(sized){FS_IOC_GETFSUUID_, 17});
	if (MAY(sys(ioctl, fd, FS_IOC_GETFSLABEL, room()), ENOTTY))
		agree(room_bytes, strlen(room_bytes) + 1);

	int process = OK(sys(pidfd_open, getpid(), 0));
	EACH(size, unsigned, 64, 72) {
		*(uint64_t *)room() = 0;
		if (MAY(sys(ioctl, process, _IOC(_IOC_READ | _IOC_WRITE, 0xff, 11, *size), room_bytes), ENOTTY, EINVAL))
			WROTE(*size);
	}
	int mounts = OK(sys(open, "/proc/self/ns/mnt", O_RDONLY));
	EQ(sys(ioctl, mounts, NS_GET_NSTYPE), CLONE_NEWNS);
	EACH(q, sized, {NS_GET_OWNER_UID, 4}, {_IOR(0xb7, 5, uint64_t), 8}, {_IOR(0xb7, 10, char[16]), 16})
		try_query(mounts, q);
	EACH(request, unsigned, NS_GET_USERNS, NS_GET_PARENT)
		MAY(sys(ioctl, mounts, *request), EPERM, EINVAL);
}

// A test has none of these devices, and must change no real one. So this shows only that nothing is written.
static void devices(void)
{
	int ends[2];
	OK(sys(pipe, ends));
	EACH(request, unsigned, BLKFRAGET, BLKSECTGET, BLKROTATIONAL, BLKDISCARDZEROES, BLKGETDISKSEQ, BLKGETZONESZ, BLKGETNRZONES,
	     BLKFLSBUF, HDIO_GETGEO, LOOP_GET_STATUS64, RTC_RD_TIME, RTC_UIE_ON, RTC_UIE_OFF, TUNGETFEATURES, EVIOCGNAME(64),
	     EVIOCGPHYS(32), EVIOCGUNIQ(16))
		try_query(ends[0], &(sized){*request, 0});
	static char zeros[64];
	EACH(request, unsigned, FITRIM, FS_IOC_SETVERSION, TUNSETIFF)
		EQ(sys(ioctl, ends[0], *request, zeros), -ENOTTY);
	EACH(request, unsigned, TUNSETPERSIST, TUNSETOWNER, TUNSETGROUP)
		EQ(sys(ioctl, ends[0], *request, 0L), -ENOTTY);
	int fd = OK(sys(socket, AF_INET, SOCK_DGRAM, 0));
	EACH(request, unsigned, SIOCSIFFLAGS, SIOCSIFMTU, SIOCSIFTXQLEN, SIOCSIFBRDADDR, SIOCSIFNETMASK)
		MAY(sys(ioctl, fd, *request, GIVEN(struct ifreq, .ifr_name = "no such name", .ifr_addr = {AF_INET, {0}})), ENODEV, EPERM);
	MAY(sys(ioctl, fd, SIOCGSKNS), EPERM);
}

static int master, terminal;

static void open_terminal(void)
{
	master = OK(sys(open, "/dev/ptmx", O_RDWR | O_NOCTTY));
	OK(sys(ioctl, master, TIOCSPTLCK, INT(0)));
	terminal = OK(sys(ioctl, master, TIOCGPTPEER, O_RDWR | O_NOCTTY));
	OK(sys(ioctl, master, TIOCPKT, INT(0)));
	EACH(request, unsigned, TIOCGPTN, TIOCGPTLCK, TIOCGPKT)
		query(master, *request, 4);
}

// The three requests that set each kind of settings follow the one that gets it.
static void settings(void)
{
	EACH(get, sized, {TCGETS, sizeof(struct termios)}, {TCGETA, sizeof(struct termio)}) {
		query(terminal, get->request, get->size);
		for (int i = 1; i <= 3; i++)
			OK(sys(ioctl, terminal, get->request + i, given(room_bytes, get->size)));
	}
	query(terminal, TCGETS2, sizeof(struct termios2));
	EACH(request, unsigned, TCSETS2, TCSETSW2, TCSETSF2)
		OK(sys(ioctl, terminal, *request, given(room_bytes, sizeof(struct termios2))));
	OK(sys(ioctl, master, TIOCSWINSZ, GIVEN(struct winsize, 24, 80, 0, 0)));
	query(terminal, TIOCGWINSZ, sizeof(struct winsize));
	EQ(GOT(struct winsize).ws_col, 80);
	OK(sys(ioctl, terminal, TIOCSETD, INT(0)));
}

static void line(void)
{
	OK(sys(ioctl, terminal, TCSBRK, 1L));
	OK(sys(ioctl, terminal, TCSBRKP, 1L));
	OK(sys(ioctl, terminal, TCXONC, (long)TCOON));
	OK(sys(ioctl, terminal, TCFLSH, (long)TCIOFLUSH));
	EACH(request, unsigned, TIOCSBRK, TIOCCBRK, TIOCEXCL, TIOCNXCL)
		OK(sys(ioctl, terminal, *request));
	EACH(request, unsigned, TIOCGETD, TIOCGDEV, TIOCOUTQ, TIOCGEXCL)
		query(terminal, *request, 4);
	try_query(terminal, &(sized){TIOCMGET, 4});
	EACH(request, unsigned, TIOCMSET, TIOCMBIS, TIOCMBIC)
		MAY(sys(ioctl, terminal, *request, INT(TIOCM_DTR)), ENOTTY, EINVAL);
}

static void session(void)
{
	EQ(sys(setsid), getpid());
	OK(sys(ioctl, terminal, TIOCSCTTY, 0L));
	OK(sys(ioctl, terminal, TIOCSPGRP, INT(getpid())));
	EACH(request, unsigned, TIOCGPGRP, TIOCGSID) {
		query(terminal, *request, 4);
		EQ(GOT(int), getpid());
	}
	block_signal(SIGINT);
	OK(sys(ioctl, master, TIOCSIG, SIGINT));
	EQ(sys(rt_sigtimedwait, SIGNALS(SIGINT), NULL, NULL, SIGSET_SIZE), SIGINT);
	block_signal(SIGHUP);
	OK(sys(ioctl, terminal, TIOCNOTTY));
}

static void interfaces(void)
{
	int fd = OK(sys(socket, AF_INET, SOCK_DGRAM, 0));
	struct ifreq *request = got();
	// The kernel keeps the bytes of a hardware address that the interface does not have.
	EACH(q, sized, {SIOCGIFFLAGS, 2}, {SIOCGIFMTU, 4}, {SIOCGIFMETRIC, 4}, {SIOCGIFTXQLEN, 4}, {SIOCGIFADDR, 16},
	     {SIOCGIFDSTADDR, 16}, {SIOCGIFBRDADDR, 16}, {SIOCGIFNETMASK, 16}, {SIOCGIFHWADDR, 8}, {SIOCGIFMAP, 21},
	     {SIOCGIFINDEX, 4}) {
		OK(sys(ioctl, fd, q->request, strcpy(room(), "lo")));
		agree(&request->ifr_ifru, q->size);
		CHECK(untouched(room_bytes + IFNAMSIZ + q->size, 32));
	}
	int index = request->ifr_ifindex;
	room();
	request->ifr_ifindex = index;
	OK(sys(ioctl, fd, SIOCGIFNAME, request));
	CHECK(strcmp(request->ifr_name, "lo") == 0);

	SOILED(struct ifconf, list);
	list.ifc_len = ROOM_SIZE, list.ifc_buf = room();
	OK(sys(ioctl, fd, SIOCGIFCONF, &list));
	WROTE(list.ifc_len);
	CHECK(list.ifc_len > 0 && list.ifc_buf == room_bytes);
}

static void sockets(void)
{
	int udp = OK(sys(socket, AF_INET, SOCK_DGRAM, 0)), tcp = OK(sys(socket, AF_INET, SOCK_STREAM, 0));
	EACH(request, unsigned, FIOSETOWN, SIOCSPGRP)
		OK(sys(ioctl, tcp, *request, INT(getpid())));
	EACH(request, unsigned, FIOGETOWN, SIOCGPGRP, SIOCATMARK, SIOCOUTQNSD)
		query(tcp, *request, 4);

	struct sockaddr_in self = {.sin_family = AF_INET, .sin_addr = {htonl(INADDR_LOOPBACK)}};
	OK(sys(bind, udp, &self, sizeof self));
	OK(sys(getsockname, udp, &self, INT(sizeof self)));
	EQ(sys(sendto, udp, "x", 1L, 0, &self, sizeof self), 1);
	EQ(sys(read, udp, room(), 1L), 1);
	EACH(request, unsigned, SIOCGSTAMP, SIOCGSTAMPNS)
		query(udp, *request, 16);
}

int main(void)
{
	files();
	maps_and_names();
	devices();
	open_terminal();
	settings();
	line();
	in_child(session);
	interfaces();
	sockets();
}
