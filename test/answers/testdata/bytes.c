// A replica gets only its own addresses and the bytes that the kernel wrote. What the kernel ignores may differ.
#include "answers.h"

#include <dirent.h>
#include <elf.h>
#include <net/if.h>
#include <pty.h>
#include <sys/auxv.h>
#include <sys/signalfd.h>

CASE(signalfd_values) {
	struct signalfd_siginfo got[2];
	sigset_t set = block(SIGRTMIN);
	int fd = signalfd(-1, &set, 0);
	warm_up();
	OK(pthread_sigqueue(pthread_self(), SIGRTMIN, (union sigval){.sival_ptr = &set}) || pthread_sigqueue(pthread_self(), SIGRTMIN, (union sigval){.sival_ptr = (void *)stale}));
	CHECK(readv(dup(fd), (struct iovec[]){{got, 50}, {(char *)got + 50, sizeof got - 50}}, 2) == sizeof got);
	CHECK(got[0].ssi_ptr == (uintptr_t)&set && got[1].ssi_ptr == (uintptr_t)stale && got[1].ssi_int == (int)(uintptr_t)stale);
}

static unsigned long stat_field(int fd, int nth) {
	char text[1024] = "", *at;
	CHECK(pread(fd, text, sizeof text - 1, 0) > 0 && (at = strrchr(text, ')')));
	for (int i = 2; i < nth; i++)
		CHECK((at = strchr(at + 1, ' ')));
	return strtoul(at, NULL, 10);
}

CASE(own_stat) {
	enum { THREADS = 20, CODE_START = 26, CODE_END, STACK, ARGUMENTS = 48 };
	int fd = open("/proc/self/stat", O_RDONLY);
	CHECK(stat_field(fd, CODE_START) <= (uintptr_t)stale && (uintptr_t)stale < stat_field(fd, CODE_END));
	CHECK(stat_field(fd, STACK) - (uintptr_t)&fd < 1 << 20 && stat_field(fd, ARGUMENTS) == (uintptr_t)program_invocation_name);
	unsigned long before = stat_field(fd, THREADS);
	start_agent();
	CHECK(stat_field(fd, THREADS) == before + 1);
}

static void check_vector(const Elf64_auxv_t *entry) {
	while (entry->a_type != AT_RANDOM)
		CHECK(entry++->a_type != AT_NULL);
	CHECK(entry->a_un.a_val == getauxval(AT_RANDOM));
}

CASE(own_vector) {
	enum { PR_GET_AUXV_ = 0x41555856 };
	Elf64_auxv_t from_file[64], from_call[64];
	CHECK(read(open("/proc/self/auxv", O_RDONLY), from_file, sizeof from_file) > 0);
	check_vector(from_file);
	int size = prctl(PR_GET_AUXV_, from_call, sizeof from_call, 0, 0);
	dprintf(STDOUT_FILENO, "%d\n", size); // Kernels before 6.4 lack it.
	if (size > 0)
		check_vector(from_call);
}

static _Alignas(16) char room[1024];

static void *soiled(void) { return memset(room, stale(), sizeof room); }

static bool is_soiled(const void *at, size_t size) {
	for (const char *byte = at; size--; byte++)
		if (*byte != (char)stale())
			return false;
	return true;
}

static void wait_for_ever(void) { pause(); }

CASE(no_child_ready) {
	siginfo_t info;
	pid_t child = start_child(wait_for_ever);
	OK(syscall(SYS_waitid, P_ALL, 0, &info, WEXITED | WNOHANG, soiled()));
	CHECK(info.si_pid == 0 && is_soiled(room, sizeof room));
	OK(kill(child, SIGKILL) || syscall(SYS_waitid, P_ALL, 0, &info, WEXITED, room));
	agree(room, sizeof(struct rusage));
}

// The monitor clears the gaps of the entries that it reads itself.
CASE(gaps_in_entries) {
	struct dirent64 *entry = soiled();
	CHECK(getdents64(open(".", O_RDONLY), entry, sizeof room) > 0);
	char *gap = entry->d_name + strlen(entry->d_name) + 1;
	CHECK(is_soiled(gap, 1) || !*gap);
}

CASE(gaps_in_control) {
	int fd = socket(AF_INET, SOCK_DGRAM, 0);
	struct sockaddr_in self = loopback_of(fd);
	OK(setsockopt(fd, SOL_IP, IP_RECVTTL, &(int){1}, sizeof(int)) || sendto(fd, "", 0, 0, (void *)&self, sizeof self));
	OK(recvmsg(fd, &(struct msghdr){.msg_control = soiled(), .msg_controllen = sizeof room}, 0));
	agree(room, CMSG_LEN(sizeof(int)));
	CHECK(is_soiled(room + CMSG_LEN(sizeof(int)), 4));
}

CASE(discarded_bytes) {
	int ends[2];
	connect_pair(ends);
	CHECK(write(ends[0], "123", 3) == 3 && recv(ends[1], soiled(), 3, MSG_TRUNC) == 3 && is_soiled(room, 3));
}

CASE(linger_off) { OK(setsockopt(socket(AF_INET, SOCK_STREAM, 0), SOL_SOCKET, SO_LINGER, &(struct linger){0, stale()}, sizeof(struct linger))); }

CASE(size_within_itself) {
	for (uint32_t size = 1; size < sizeof size; size++) {
		uint32_t attributes[16] = {size}, expected[16] = {size};
		warm_up();
		FAILS(syscall(SYS_sched_setattr, 0, memset(map_pages(1, RW), 1, 2), 1), EINVAL);
		FAILS(syscall(SYS_sched_setattr, 0, attributes, 1), EINVAL);
		CHECK(memcmp(attributes, expected, sizeof expected) == 0);
	}
}

// The clock is that of no process.
CASE(id_of_failed_timer) {
	int id = -1;
	FAILS(syscall(SYS_timer_create, -1, NULL, &id), EINVAL);
	agree(&id, sizeof id);
}

CASE(packet_info) {
	int fd = socket(AF_INET, SOCK_DGRAM, 0);
	struct sockaddr_in self = loopback_of(fd);
	struct cmsghdr *control = soiled();
	*control = (struct cmsghdr){CMSG_LEN(sizeof(struct in_pktinfo)), SOL_IP, IP_PKTINFO};
	memcpy(CMSG_DATA(control), &(struct in_pktinfo){0, self.sin_addr, {stale()}}, sizeof(struct in_pktinfo));
	OK(sendmsg(fd, &(struct msghdr){&self, sizeof self, .msg_control = control, .msg_controllen = CMSG_SPACE(sizeof(struct in_pktinfo))}, 0));
}

CASE(flow_and_scope) {
	struct sockaddr_in6 self = {AF_INET6, 0, stale(), in6addr_loopback, stale()};
	int fd = socket(AF_INET6, SOCK_DGRAM, 0);
	OK(bind(fd, (void *)&self, sizeof self) || getsockname(fd, (void *)&self, &(socklen_t){sizeof self}));
	self.sin6_flowinfo = self.sin6_scope_id = stale();
	OK(sendto(fd, "", 0, 0, (void *)&self, sizeof self) || connect(fd, (void *)&self, sizeof self));
}

static void take_terminal(void) {
	int master, terminal;
	CHECK(openpty(&master, &terminal, NULL, NULL, NULL) == 0 && setsid() > 0);
	signal(SIGHUP, SIG_IGN);
	OK(ioctl(terminal, TIOCSCTTY, stale()) || ioctl(terminal, TCSBRK, stale()));
}

CASE(terminal_arguments) { OK(status_of(start_child(take_terminal))); }
