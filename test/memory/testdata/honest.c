// Programs whose replicas allocate differently, and show no address.
#include "uneven.h"

#include <stdbool.h>
#include <sys/epoll.h>
#include <sys/shm.h>
#include <sys/time.h>

CASE(heap) {
	enum { BLOCKS = 1500 };
	static char *blocks[BLOCKS];
	for (int i = 0; i < BLOCKS; i++) {
		CHECK((blocks[i] = malloc(1 + own_hash(i) % 200000)));
		blocks[i][0] = i;
		if (i % 3 == 0)
			CHECK((blocks[i / 2] = realloc(blocks[i / 2], 1 + own_hash(-i) % 400000)));
	}
	for (int i = BLOCKS; i--;) {
		CHECK(blocks[i][0] == (char)i);
		free(blocks[i]);
	}
}

static void churn(uint64_t salt) {
	size_t pages = 2 + own_hash(salt) % 8, grown = pages + own_hash(~salt) % 64;
	char *start = map_pages(pages, PROT_NONE);
	OK(mprotect(start, pages * PAGE, RW));
	start[0] = start[PAGE] = 'x';
	OK(madvise(start + PAGE, PAGE, MADV_DONTNEED));
	char *neighbour = map_pages(1, RW);
	start = mremap(start, pages * PAGE, grown * PAGE, MREMAP_MAYMOVE);
	CHECK(start != MAP_FAILED && start[0] == 'x' && start[PAGE] == 0 && start[grown * PAGE - 1] == 0);
	CHECK(map_anonymous(start, RW, MAP_PRIVATE | MAP_FIXED) == start && start[0] == 0);
	OK(munmap(start, grown * PAGE));
	OK(munmap(neighbour, PAGE));
}

// Only some replicas allocate before each step.
static void unevenly(void (*step)(void)) {
	for (int i = 0; i < 100; i++) {
		if (own_hash(i) & 1)
			churn(i);
		step();
	}
}

static void monitored_call(void) { OK(access("/", F_OK)); }
static void local_call(void) { CHECK(time(NULL) > 0); }
__attribute__((noinline)) static void read_counter(void) { __builtin_ia32_rdtsc(); }

static void sync_op(void) {
	static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
	static long count;
	OK(pthread_mutex_lock(&lock));
	count++;
	OK(pthread_mutex_unlock(&lock));
}

CASE(between_monitored_calls) { unevenly(monitored_call); }
CASE(between_counters) { unevenly(read_counter); }

CASE(between_local_calls) {
	warm_up();
	unevenly(local_call);
}

THREAD(locking) {
	unevenly(sync_op);
	return NULL;
}

CASE(between_sync_ops) {
	pthread_t first = spawn(locking, 0), second = spawn(locking, 0);
	join(first);
	join(second);
}

// Which locks malloc takes depends on the sizes that it has at hand.
THREAD(allocating) {
	char *blocks[64] = {0};
	for (int i = 0; i < 3000; i++) {
		free(blocks[i * 7 % COUNT(blocks)]);
		CHECK((blocks[i * 7 % COUNT(blocks)] = malloc(1 + (argument ? own_hash(i) : i * 37u) % 2000)));
		if (i % 500 == 0)
			monitored_call();
	}
	return NULL;
}

static void allocate_in_threads(bool uneven) {
	pthread_t first = spawn(allocating, uneven), second = spawn(allocating, uneven);
	allocating(NULL);
	join(first);
	join(second);
}

// It leaves the break where it is.
static void litter_heap(void) {
	for (int i = 0; i < 40; i++) {
		char *volatile block = malloc(1 + own_hash(i) % 1000);
		if (i % 2)
			free(block);
	}
}

CASE(allocating_threads) { allocate_in_threads(false); }

CASE(threads_after_small_drift) {
	litter_heap();
	allocate_in_threads(false);
}

CASE(threads_after_drift) {
	case_heap();
	allocate_in_threads(true);
}

// The agent is already there when the choice is made.
CASE(threads_after_hot_drift) {
	warm_up();
	shift_mappings();
	allocate_in_threads(true);
}

CASE(drift_among_threads) {
	spawn(idle, 0);
	shift_mappings();
	allocate_in_threads(true);
}

static volatile sig_atomic_t ticks;
HANDLER(tick) { ticks++; }

static void tick_every(long microseconds) {
	handle(SIGALRM, tick, SA_RESTART);
	OK(setitimer(ITIMER_REAL, &(struct itimerval){{0, microseconds}, {0, microseconds}}, NULL));
}

// The heaps grow by the same steps, each in another allocation. A signal that was taken at such a step would
// be seen in another round by each replica.
CASE(signals) {
	char *volatile kept = malloc(1 + own_hash(0) % 100000);
	tick_every(1000);
	uint64_t history = 0;
	while (ticks < 30) {
		for (int i = 0; i < 64; i++) {
			CHECK((kept = malloc(4000)));
			history = history * 31 + ticks;
		}
		monitored_call();
	}
	block(SIGALRM);
	dprintf(open_marker(), "%lx\n", history);
}

static void *alternate;
HANDLER(on_alternate_stack) { ticks = (uintptr_t)((char *)&signal - (char *)alternate) < 1 << 16; }

CASE(alternate_stack) {
	shift_heap();
	OK(sigaltstack(&(stack_t){.ss_sp = alternate = malloc(1 << 16), .ss_size = 1 << 16}, NULL));
	handle(SIGUSR1, on_alternate_stack, SA_ONSTACK);
	OK(raise(SIGUSR1));
	CHECK(ticks);
}

THREAD(abandon_lock) {
	OK(pthread_mutex_lock(argument));
	return argument;
}

// The kernel is told of the thread's stack, its tid word, and a mutex that it dies with.
CASE(thread) {
	for (int protocol = PTHREAD_PRIO_NONE; protocol <= PTHREAD_PRIO_INHERIT; protocol++) {
		shift_mappings();
		pthread_mutex_t *lock = (pthread_mutex_t *)map_pages(1, RW);
		pthread_mutexattr_t kind;
		OK(pthread_mutexattr_init(&kind));
		OK(pthread_mutexattr_setrobust(&kind, PTHREAD_MUTEX_ROBUST));
		OK(pthread_mutexattr_setprotocol(&kind, protocol));
		OK(pthread_mutex_init(lock, &kind));
		CHECK(join(spawn(abandon_lock, (intptr_t)lock)) == lock);
		CHECK(pthread_mutex_lock(lock) == EOWNERDEAD);
		OK(pthread_mutex_consistent(lock));
		OK(pthread_mutex_unlock(lock));
	}
}

CASE(generated_code) {
	shift_mappings();
	char *code = map_pages(2, RW);
	memcpy(code, "\xb8\x2a\0\0\0\xc3", 6);
	OK(mprotect(code, PAGE, PROT_READ | PROT_EXEC));
	CHECK(((int (*)(void))code)() == 42);
	OK(munmap(code, 2 * PAGE));
	unevenly(monitored_call);
}

CASE(file_in_reservation) {
	mark();
	shift_mappings();
	char *room = map_pages(4, PROT_NONE);
	CHECK(mmap(room + PAGE, PAGE, PROT_READ, MAP_PRIVATE | MAP_FIXED, open_marker(), 0) == room + PAGE && room[PAGE] == 'x');
	OK(munmap(room, 4 * PAGE));
	CHECK(map_pages(4, RW)[PAGE] == 0);
}

// A reservation only finds a place, for a file that then grows there, or for a segment.
CASE(in_place_of_a_reservation) {
	mark();
	shift_mappings();
	int flags[] = {0, MAP_FIXED_NOREPLACE}, fd = open_marker(), segment = shmget(IPC_PRIVATE, PAGE, 0600);
	char *room = map_pages(8, PROT_NONE);
	OK(munmap(room, 8 * PAGE));
	char *attached = shmat(segment, room + 6 * PAGE, SHM_RDONLY);
	OK(shmctl(segment, IPC_RMID, NULL));
	CHECK(attached == room + 6 * PAGE);
	for (int i = 0; i < COUNT(flags); i++) {
		char *file = room + (1 + 2 * i) * PAGE;
		CHECK(mmap(file, PAGE, PROT_READ, MAP_PRIVATE | flags[i], fd, 0) == file && mremap(file, PAGE, 2 * PAGE, 0) == file && *file == 'x');
	}
	for (int i = 0; i < 8; i++)
		CHECK((*map_pages(1, RW))++ == 0);
}

// As databases do: a pool and a file, each far larger than what is used.
CASE(terabytes) {
	const size_t pool_size = 8ul << 40, file_size = 1ul << 40;
	mark();
	shift_mappings();
	char *pool = mmap(NULL, pool_size, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
	char *file = mmap(NULL, file_size, PROT_READ, MAP_PRIVATE, open_marker(), 0);
	CHECK(pool != MAP_FAILED && file != MAP_FAILED && file[0] == 'x');
	char *last = pool + pool_size - PAGE;
	OK(mprotect(last, PAGE, RW));
	CHECK(read(open("/dev/zero", O_RDONLY), last, PAGE) == PAGE);
	OK(munmap(pool, pool_size));
	OK(munmap(file, file_size));
}

CASE(epoll_pointer) {
	shift_heap();
	int poller = epoll_create1(0), ends[2], *token = malloc(sizeof *token);
	struct epoll_event event = {EPOLLOUT, {.ptr = token}};
	OK(pipe(ends));
	OK(epoll_ctl(poller, EPOLL_CTL_ADD, ends[1], &event));
	event.data.ptr = NULL;
	CHECK(epoll_wait(poller, &event, 1, -1) == 1 && event.data.ptr == token);
}

CASE(forked) {
	shift_mappings();
	shift_heap();
	pid_t child = start_child(case_heap);
	unevenly(monitored_call);
	OK(status_of(child));
}

// The replicas are alike here, but a signal has nothing but private calls to be taken at.
CASE(only_discards) {
	char *page = map_pages(1, RW);
	start_agent();
	tick_every(1000);
	long rounds = 0;
	for (; !ticks; rounds++)
		OK(madvise(page, PAGE, MADV_DONTNEED));
	block(SIGALRM);
	dprintf(open_marker(), "%ld\n", rounds);
}

static void *discard_often(void *pages) {
	for (volatile char *first = pages; first[PAGE] < 100; first[PAGE]++)
		for (int i = 0; i < 50; i++) {
			*first = 1;
			sync_op();
			CHECK(madvise(pages, PAGE, MADV_DONTNEED) == 0 && *first == 0);
		}
	sync_op();
	CHECK(madvise((char *)pages + 1, PAGE, MADV_DONTNEED) == -1 && errno == EINVAL);
	return NULL;
}

CASE(discarding_threads) {
	tick_every(1000);
	pthread_t first = spawn(discard_often, (intptr_t)map_pages(2, RW)), second = spawn(discard_often, (intptr_t)map_pages(2, RW));
	join(first);
	join(second);
}

CASE(only_mappings) {
	tick_every(1000);
	long rounds = 0;
	for (; !ticks; rounds++)
		OK(munmap(map_pages(1, RW), PAGE));
	block(SIGALRM);
	dprintf(open_marker(), "%ld\n", rounds);
}
