// Programs that map and unmap so often that the replicas come to do it without a stop.
#include "uneven.h"

#include <setjmp.h>
#include <sys/resource.h>
#include <sys/time.h>

enum { ROUNDS = 1500 };

static void map_and_use(size_t pages) {
	char *start = map_pages(pages, RW), *last = start + pages * PAGE - 1;
	CHECK(*start == 0 && *last == 0);
	*start = *last = 1;
	OK(munmap(start, pages * PAGE));
}

THREAD(map_often) {
	for (int i = 0; i < ROUNDS; i++)
		map_and_use(1 + i % 7);
	return NULL;
}

static volatile sig_atomic_t ticks;

HANDLER(tick) { ticks++; }

CASE(threads_and_signals) {
	handle(SIGALRM, tick, SA_RESTART);
	OK(setitimer(ITIMER_REAL, &(struct itimerval){{0, 500}, {0, 500}}, NULL));
	pthread_t first = spawn(map_often, 0), second = spawn(map_often, 0);
	join(first);
	join(second);
	block(SIGALRM);
	dprintf(open_marker(), "%d\n", ticks);
}

static void map_once(void) { map_and_use(3); }

CASE(forks) {
	pthread_t other = spawn(map_often, 0);
	for (int i = 0; i < 10; i++)
		OK(status_of(start_child(map_once)));
	join(other);
}

CASE(heap) {
	warm_up();
	for (int i = 0; i < ROUNDS; i++) {
		char *start = sbrk(3 * PAGE);
		CHECK(start != (void *)-1 && start[2 * PAGE] == 0);
		start[2 * PAGE] = 1;
		CHECK(sbrk(-3 * PAGE) == start + 3 * PAGE);
	}
}

CASE(other_sizes) {
	warm_up();
	for (int i = 0; i < ROUNDS; i++) {
		for (uint64_t times = own_hash(i) % 3; times; times--)
			map_and_use(1 + own_hash(-i) % 9);
		if (i % 8 == 0)
			CHECK(getsid(0) > 0);
	}
}

CASE(limit) {
	enum { LIMIT = 1 << 30 };
	warm_up();
	OK(setrlimit(RLIMIT_DATA, &(struct rlimit){LIMIT, LIMIT}));
	for (int i = 0; i < ROUNDS; i++) {
		CHECK(mmap(NULL, LIMIT, RW, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0) == MAP_FAILED && errno == ENOMEM);
		map_and_use(1);
	}
}

static sigjmp_buf faulted;

HANDLER(fault) { siglongjmp(faulted, 1); }

CASE(use_after_unmap) {
	warm_up();
	handle(SIGSEGV, fault, 0);
	map_often(NULL);
	volatile char *page = map_pages(1, RW);
	OK(munmap((void *)page, PAGE));
	if (!sigsetjmp(faulted, 1))
		CHECK(*page && !*page);
}
