// Makes each of some calls often, first alone and then beside a thread, and prints each change in its error.
#include "../../security/testdata/cases.h"

#include <sys/epoll.h>
#include <sys/random.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/uio.h>

static int ends[2], poller;
static char byte;

static long ask_parent(void) { return syscall(SYS_getppid); }
static long get_random(void) { return syscall(SYS_getrandom, &byte, 1, 0); }
static long look_at_path(void) { return syscall(SYS_stat, ".", &(struct stat){0}); }
static long open_path(void) { return close(syscall(SYS_open, ".", O_RDONLY)); }
static long make_socket(void) { return close(socket(AF_UNIX, SOCK_STREAM, 0)); }
static long make_folder(void) { return mkdir("folder", 0700) ? -1 : rmdir("folder"); }
static long write_vector(void) { return writev(ends[1], &(struct iovec){&byte, 1}, 1) < 0 ? -1 : read(ends[0], &byte, 1); }
static long wait_for_nothing(void) { return epoll_wait(poller, &(struct epoll_event){0}, 1, 0); }
static long seek(void) { return lseek(ends[0], 0, SEEK_CUR); }

static void call_often(void) {
	long (*steps[])(void) = {ask_parent, get_random, look_at_path, open_path, make_socket, make_folder, write_vector, wait_for_nothing, seek};
	static int errors[COUNT(steps)];
	for (int i = 0; i < COUNT(steps); i++)
		for (int round = 0; round < 200; round++) {
			int error = steps[i]() < 0 ? errno : 0;
			if (error != errors[i])
				printf("step %d: %d\n", i, errors[i] = error);
		}
}

static _Atomic int *shared;

static void count(void) { ++*shared; }

int main(void) {
	CHECK(pipe(ends) == 0 && (poller = epoll_create1(0)) >= 0);
	call_often();
	start_agent();
	call_often();
	shared = map_anonymous(NULL, PROT_READ | PROT_WRITE, MAP_SHARED);
	CHECK(status_of(start_child(count)) == 0 && *shared == 1);
}
