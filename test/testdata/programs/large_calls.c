// Moves megabytes in each call, beside another process or thread. The monitor leaves those to its helpers.
#include "../../security/testdata/cases.h"

#include <sys/uio.h>

enum { SIZE = 6 << 20, TURNS = 3, WORKERS = 3 };

static unsigned char *filled(int seed) {
	unsigned char *bytes = malloc(SIZE);
	CHECK(bytes);
	for (int i = 0; i < SIZE; i += 509)
		bytes[i] = seed + i;
	return bytes;
}

static void *write_and_read_back(void *seed) {
	unsigned char *sent = filled((intptr_t)seed), *got = filled(0);
	int file = memfd_create("large", 0);
	for (int i = 0; i < TURNS; i++) {
		struct iovec halves[] = {{sent, SIZE / 4}, {sent + SIZE / 4, SIZE / 4}};
		sent[i * 1000003]++;
		CHECK(lseek(file, 0, SEEK_SET) == 0 && writev(file, halves, 2) == SIZE / 2 && write(file, sent + SIZE / 2, SIZE / 2) == SIZE / 2);
		CHECK(pread(file, got, SIZE, 0) == SIZE && memcmp(sent, got, SIZE) == 0);
		CHECK(pwrite(file, got, SIZE, 0) == SIZE);
	}
	return NULL;
}

static void as_process(void) { write_and_read_back((void *)(intptr_t)getpid()); }

CASE(processes) {
	pid_t children[WORKERS];
	for (int i = 0; i < WORKERS; i++)
		children[i] = start_child(as_process);
	for (int i = 0; i < WORKERS; i++)
		OK(status_of(children[i]));
}

CASE(threads) {
	pthread_t threads[WORKERS];
	for (int i = 0; i < WORKERS; i++)
		threads[i] = spawn(write_and_read_back, i);
	for (int i = 0; i < WORKERS; i++)
		join(threads[i]);
}

static int started[2];

static void write_for_ever(void) {
	unsigned char *bytes = filled(0);
	for (int sink = open("/dev/null", O_WRONLY), i = 0;; i++)
		CHECK(write(sink, bytes, SIZE) == SIZE && (i > 0 || write(started[1], "", 1) == 1));
}

CASE(killed) {
	OK(pipe(started));
	for (int i = 0; i < TURNS; i++) {
		pid_t child = start_child(write_for_ever);
		CHECK(read(started[0], &(char){0}, 1) == 1 && kill(child, SIGKILL) == 0 && status_of(child) == SIGKILL);
	}
}

static void leak_at_end(void) {
	unsigned char *bytes = filled(0);
	memcpy(bytes + SIZE / 2 - sizeof bytes, &bytes, sizeof bytes);
	CHECK(write(STDOUT_FILENO, bytes, SIZE / 2) > 0);
}

CASE(leak_in_process) { status_of(start_child(leak_at_end)); }

CASE(leak_in_thread) {
	start_agent();
	leak_at_end();
}

int main(int argc, char **argv) {
	CHECK(argc == 2);
	run_case(argv[1]);
}
