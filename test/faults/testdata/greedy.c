// Uses a lot of what its first argument names. A third gives a number of idle threads.
#include "../../testdata/check.h"
#include <sys/mman.h>
#include <sys/wait.h>

THREAD(rest) {
	for (;;)
		pause();
	return NULL;
}

// The buffer holds zeroes, but for an address in its last bytes if that is to leak.
static void write_once(size_t size, int leak) {
	char *buffer = mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
	CHECK(buffer != MAP_FAILED);
	if (leak)
		memcpy(buffer + size - sizeof buffer, &buffer, sizeof buffer);
	say("ready\n");
	CHECK(read(STDIN_FILENO, buffer, 1) >= 0);
	CHECK(write(open("/dev/null", O_WRONLY), buffer, size) == (ssize_t)size);
	say("written\n");
	CHECK(read(STDIN_FILENO, buffer, 1) == 0);
}

static void make_threads(long count) {
	pthread_attr_t small;
	pthread_t thread;
	OK(pthread_attr_init(&small));
	OK(pthread_attr_setstacksize(&small, 1 << 16));
	OK(pthread_attr_setguardsize(&small, 0));
	while (count-- > 0)
		OK(pthread_create(&thread, &small, rest, NULL));
}

// Each process has a second thread, and waits for its child.
static void make_processes(long count) {
	int status = 0;
	for (; count > 0; count--) {
		make_threads(1);
		pid_t child = fork();
		CHECK(child >= 0);
		if (child > 0) {
			CHECK(wait(&status) == child);
			_exit(status != 0);
		}
	}
}

int main(int count, char **words) {
	CHECK(count >= 3);
	make_threads(count > 3 ? atol(words[3]) : 0);
	long amount = atol(words[2]);
	if (equal(words[1], "threads"))
		make_threads(amount);
	else if (equal(words[1], "processes"))
		make_processes(amount);
	else
		write_once((size_t)amount, equal(words[1], "leak"));
}
