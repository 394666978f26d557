// The calls that take their arguments from memory, and offsets and times of both sizes.
#include "../../testdata/check.h"

#include <linux/ipc.h>
#include <linux/net.h>
#include <sys/mman.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <sys/wait.h>

enum { OFTEN = 300 }; // so that the agent comes to make them

static long socketcall(int call, long a, long b, long c, long d) { return syscall(SYS_socketcall, call, (long[6]){a, b, c, d}); }

static void sockets(void) {
	int ends[2];
	char got[4];
	OK(socketcall(SYS_SOCKETPAIR, AF_UNIX, SOCK_STREAM, 0, (long)ends));
	for (int i = 0; i < OFTEN; i++) {
		CHECK(socketcall(SYS_SEND, ends[0], (long)&i, sizeof i, 0) == sizeof i);
		CHECK(socketcall(SYS_RECV, ends[1], (long)got, sizeof got, 0) == sizeof got && !memcmp(got, &i, sizeof i));
	}
	FAILS(syscall(SYS_socketcall, SYS_SEND, NULL), EFAULT);
	FAILS(socketcall(99, 0, 0, 0, 0), EINVAL);
}

static void system_v(void) {
	int segment = syscall(SYS_ipc, SHMGET, IPC_PRIVATE, 4096, 0600, 0);
	const char *at;
	CHECK(segment >= 0);
	OK(syscall(SYS_ipc, SHMAT, segment, 010000 /* read-only */, &at, NULL));
	OK(syscall(SYS_ipc, SHMCTL, segment, IPC_RMID | IPC_64, 0, NULL));
	CHECK(*at == 0);
	OK(syscall(SYS_ipc, SHMDT, 0, 0, 0, at));
	int set = syscall(SYS_ipc, SEMGET, IPC_PRIVATE, 1, 0600, 0);
	OK(syscall(SYS_ipc, SEMOP, set, 1, 0, (short[]){0, 5, 0}));
	CHECK(syscall(SYS_ipc, SEMCTL, set, 0, 12 /* GETVAL */ | IPC_64, &(long){0}) == 5);
	OK(syscall(SYS_ipc, SEMCTL, set, 0, IPC_RMID | IPC_64, &(long){0}));
}

static void large_files(void) {
	const off64_t far = 5LL << 30;
	int file = open64("sparse", O_RDWR | O_CREAT, 0600);
	char got;
	struct stat64 status;
	CHECK(pwrite64(file, "x", 1, far) == 1);
	for (int i = 0; i < OFTEN; i++)
		CHECK(lseek64(file, far, SEEK_SET) == far && read(file, &got, 1) == 1 && got == 'x' && pread64(file, &got, 1, far - 1) == 1 && got == 0);
	CHECK(syscall(SYS_fstat64, file, &status) == 0 && status.st_size == far + 1);
	CHECK(*(char *)mmap64(NULL, 1, PROT_READ, MAP_PRIVATE, file, far) == 'x');
	for (int i = 0; i < OFTEN; i++) {
		FAILS(open("sparse", O_RDONLY), EOVERFLOW);
		FAILS(syscall(SYS_stat, "sparse", &status), EOVERFLOW);
	}
	OK(ftruncate64(file, 1));
	CHECK(*(char *)syscall(SYS_mmap, (long[]){0, 1, PROT_READ, MAP_PRIVATE, file, 0}) == 0);
}

static void times_and_children(void) {
	long narrow[3] = {[2] = 7};
	long long wide[2];
	for (int i = 0; i < OFTEN; i++) {
		OK(syscall(SYS_clock_gettime, CLOCK_MONOTONIC, narrow) || syscall(SYS_clock_gettime64, CLOCK_MONOTONIC, wide));
		CHECK(narrow[2] == 7 && wide[0] * 1000000000 + wide[1] >= narrow[0] * 1000000000LL + narrow[1]);
	}
	OK(syscall(SYS_select, (long[]){0, 0, 0, 0, (long)(long[]){0, 1000}}));
	int status;
	pid_t child = fork();
	if (child == 0)
		_exit(3);
	CHECK(syscall(SYS_waitpid, child, &status, 0) == child && WEXITSTATUS(status) == 3);
}

THREAD(all) {
	sockets();
	system_v();
	large_files();
	times_and_children();
	return NULL;
}

int main(void) {
	all(NULL);
	join(spawn(all, 0));
	puts("ok");
}
