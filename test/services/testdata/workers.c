// A master that starts a worker for each line of its input, and says how it ended. All share a
// counter with a bystander, which never stops using it.
#include "../../testdata/check.h"

// The first line of input is the leader's load address, by which a worker can act in one replica only.

#include <stdatomic.h>
#include <sys/mman.h>
#include <sys/wait.h>

extern char __ehdr_start;
static int is_leader;
static struct {
	atomic_ulong counter;
	atomic_int done;
} *shared;

static void leak(void) {
	void *address = &is_leader;
	CHECK(write(STDOUT_FILENO, &address, sizeof address) < 0);
}

THREAD(count) {
	unsigned long seen = 0;
	while (!atomic_fetch_add(&shared->done, 0)) {
		for (int i = 0; i < 50; i++)
			seen = 31 * seen + atomic_fetch_add(&shared->counter, 1);
		// The timeout makes the replicas compare what they have seen.
		usleep(500 + seen % 1000);
	}
	return NULL;
}

static void work(const char *job) {
	atomic_fetch_add(&shared->counter, 1);
	if (equal(job, "leak")) {
		leak();
	} else if (equal(job, "threads")) {
		spawn(count, 0);
		spawn(count, 0);
		usleep(5000);
		leak();
	} else if (equal(job, "crash-leader") || equal(job, "crash-follower")) {
		static atomic_int own;
		if (is_leader == equal(job, "crash-leader"))
			__builtin_trap();
		atomic_fetch_add(&own, after_microseconds(CLOCK_REALTIME, 0).tv_nsec);
		say("disputed\n");
	} else if (equal(job, "vfork")) {
		if (vfork() == 0)
			leak();
		say("disputed\n");
	} else if (equal(job, "lopsided")) {
		if (!is_leader)
			__builtin_trap();
		atomic_fetch_add(&shared->counter, 1);
		say("disputed\n");
	}
}

int main(void) {
	shared = mmap(NULL, sizeof *shared, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
	CHECK(shared != MAP_FAILED);
	dprintf(STDOUT_FILENO, "%d\n", getpid());
	void *leaders;
	CHECK(scanf("%p", &leaders) == 1);
	is_leader = leaders == &__ehdr_start;

	int status;
	pid_t bystander = fork();
	if (bystander == 0)
		_exit(count(NULL) != NULL);
	for (char job[20]; scanf("%19s", job) == 1;) {
		if (equal(job, "master"))
			leak();
		pid_t worker = fork();
		if (worker == 0) {
			work(job);
			_exit(0);
		}
		CHECK(waitpid(worker, &status, 0) == worker);
		dprintf(STDOUT_FILENO, "%s: status %d\n", job, status);
	}
	atomic_fetch_add(&shared->done, 1);
	CHECK(waitpid(bystander, &status, 0) == bystander && status == 0);
	usleep(atomic_fetch_add(&shared->counter, 0) % 1000);
	return 3;
}
