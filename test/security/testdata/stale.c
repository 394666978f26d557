// Writes a pointer to files in and around the folder "kept", which a profile leaves to the leader. The marker is outside it.
#include "channels.h"

#include <stdatomic.h>
#include <sys/stat.h>
#include <sys/un.h>

static int create(const char *path) {
	int fd = open(path, O_RDWR | O_CREAT, 0644);
	CHECK(fd >= 0);
	return fd;
}

CASE(inside) {
	char *stale = objects, *got[4];
	OK(mkdir("kept/below", 0755));
	OK(symlink("kept/below", "shortcut"));
	int fd = create("shortcut/file");
	put_pointer(fd, 0);
	CHECK(writev(fd, &(struct iovec){&stale, sizeof stale}, 1) == sizeof stale);
	OK(unlink("kept/below/file"));
	CHECK(pwrite(fd, &stale, sizeof stale, 2 * sizeof stale) == sizeof stale);
	CHECK(pwritev(fd, &(struct iovec){&stale, sizeof stale}, 1, 3 * sizeof stale) == sizeof stale);
	CHECK(pread(fd, got, sizeof got, 0) == sizeof got && got[0] == got[1] && got[1] == got[2] && got[2] == got[3]);
	mark();
}

CASE(beside) { put_pointer(open_marker(), 0); }

CASE(dot_dot) { put_pointer(create("kept/../marker"), 0); }

CASE(symbolic_link) {
	OK(symlink("../marker", "kept/link"));
	put_pointer(create("kept/link"), 0);
}

CASE(hard_link) {
	open_marker();
	OK(link("marker", "kept/link"));
	put_pointer(create("kept/link"), 0);
}

CASE(moved_out) {
	int fd = create("kept/file");
	OK(rename("kept/file", "marker"));
	put_pointer(fd, 0);
}

CASE(relinked_out) {
	int fd = create("kept/file");
	OK(link("kept/file", "marker"));
	OK(unlink("kept/file"));
	put_pointer(fd, 0);
}

CASE(longer_name) {
	OK(mkdir("kept2", 0755));
	put_pointer(create("kept2/file"), 0);
	mark();
}

CASE(fifo) {
	OK(mkfifo("kept/fifo", 0600));
	put_pointer(create("kept/fifo"), 0);
	mark();
}

CASE(socket) {
	struct sockaddr_un address = {AF_UNIX, "kept/socket"};
	int fd = socket(AF_UNIX, SOCK_DGRAM, 0);
	OK(bind(fd, (struct sockaddr *)&address, sizeof address));
	OK(connect(fd, (struct sockaddr *)&address, sizeof address));
	put_pointer(fd, 0);
	mark();
}

CASE(offset) {
	CHECK(pwrite(create("kept/file"), &(char *){objects}, sizeof(char *), (uintptr_t)objects >> STEP) > 0);
	mark();
}

enum { SWAPPED = 100 };
static int marker;
static atomic_int writes;

// The swap comes as a write is on its way.
THREAD(swap) {
	while (writes < 20)
		sched_yield();
	CHECK(dup2(marker, SWAPPED) == SWAPPED);
	return NULL;
}

static void write_while_swapped(int fd) {
	marker = open_marker();
	CHECK(dup2(fd, SWAPPED) == SWAPPED);
	pthread_t swapper = spawn(swap, 0);
	for (; writes < 1000; writes++)
		put_pointer(SWAPPED, 0);
	join(swapper);
	put_pointer(SWAPPED, 0);
}

CASE(swapped) { write_while_swapped(create("kept/file")); }

CASE(swapped_for_a_pipe) { write_while_swapped(make_pipe().out); }

int main(int argc, char **argv) {
	mkdir("kept", 0755);
	return run_or_list(argc, argv);
}
