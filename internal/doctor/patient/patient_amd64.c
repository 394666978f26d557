// The program that tandem doctor runs. It has no C library, so that it runs on any system.
//
// Its threads take turns at a counter, and it prints who got each value: replicas agree on that
// only if an agent orders them. It also executes itself, and takes the paths of a busy program, so that
// a sandbox which forbids a call that tandem makes there shows. Given one argument, it prints an address instead.

#include <asm/unistd.h>
#include <linux/futex.h>
#include <linux/mman.h>
#include <linux/sched.h>

enum { THREADS = 4, TURNS = 4096, STACK_SIZE = 16384, BUSY_ROUNDS = 200, PAGE = 4096 };

static char order[THREADS * TURNS];
static int next, finished, ids[THREADS];
static char stacks[THREADS][STACK_SIZE] __attribute__((aligned(16)));

static long long_call(long number, long first, long second, long third, long fourth, long fifth) {
	register long r10 __asm__("r10") = fourth, r8 __asm__("r8") = fifth, r9 __asm__("r9") = 0;
	__asm__ volatile("syscall" : "+a"(number) : "D"(first), "S"(second), "d"(third), "r"(r10), "r"(r8), "r"(r9) : "rcx", "r11", "memory");
	return number;
}

static long call(long number, long first, long second, long third) { return long_call(number, first, second, third, 0, 0); }

static int add(int *word, int amount) { return __atomic_fetch_add(word, amount, __ATOMIC_SEQ_CST); }

__attribute__((used)) static void work(long thread) {
	for (int turn = 0; turn < TURNS; turn++) {
		order[add(&next, 1)] = 'a' + thread;
		if (turn % 512 == 0)
			call(__NR_sched_yield, 0, 0, 0);
	}
	add(&finished, 1);
	call(__NR_futex, (long)&finished, FUTEX_WAKE_PRIVATE, 1);
	call(__NR_exit, 0, 0, 0);
}

static long spawn(long thread) {
	long result = __NR_clone, flags = CLONE_VM | CLONE_FS | CLONE_FILES | CLONE_SIGHAND | CLONE_THREAD | CLONE_CHILD_CLEARTID;
	register int *cleared __asm__("r10") = &ids[thread];
	__asm__ volatile("syscall; test %%eax, %%eax; jnz 1f; mov %%rbx, %%rdi; call work; 1:"
	                 : "+a"(result) : "D"(flags), "S"(stacks[thread] + STACK_SIZE), "b"(thread), "r"(cleared) : "rcx", "r11", "memory");
	return result;
}

static int print(const void *bytes, long size) { return call(__NR_write, 1, (long)bytes, size) != size; }

// A sandbox may deny any of these calls. Only a failure of tandem's counts.
static void keep_busy(void) {
	static char bytes[256];
	static int ends[2] = {-1, -1};
	call(__NR_pipe2, (long)ends, 0, 0);
	for (int round = 0; round < BUSY_ROUNDS; round++) {
		long file = call(__NR_openat, -1, (long)"/dev/zero", 0);
		call(__NR_read, file, (long)bytes, 1);
		call(__NR_close, file, 0, 0);
		if (call(__NR_write, ends[1], (long)bytes, 1) == 1)
			call(__NR_read, ends[0], (long)bytes, 1);
		call(__NR_munmap, long_call(__NR_mmap, 0, PAGE, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1), PAGE, 0);
	}
	long_call(__NR_mmap, 0, PAGE, PROT_READ, MAP_PRIVATE, call(__NR_openat, -1, (long)"/proc/self/exe", 0));
	long_call(__NR_mmap, 0, PAGE, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1);
}

// Natively the vDSO answers these, and no sandbox sees them.
static int lacks_clock(void) {
	long now[2];
	return call(__NR_clock_gettime, 0, (long)now, 0) < 0 || call(__NR_gettimeofday, (long)now, 0, 0) < 0 || call(__NR_time, 0, 0, 0) < 0;
}

static int take_turns(void) {
	if (lacks_clock())
		return 1;
	for (long thread = 0; thread < THREADS; thread++)
		if (spawn(thread) < 0)
			return 1;
	for (int seen; (seen = add(&finished, 0)) < THREADS;)
		call(__NR_futex, (long)&finished, FUTEX_WAIT_PRIVATE, seen);
	keep_busy();
	return print(order, sizeof order);
}

__attribute__((used)) static void begin(long arguments) {
	const void *address = order;
	const char *again[] = {"patient", "once", "more", 0};
	if (arguments == 1)
		call(__NR_execve, (long)"/proc/self/exe", (long)again, (long)&again[3]);
	call(__NR_exit_group, arguments == 2 ? print(&address, sizeof address) : take_turns(), 0, 0);
}

__asm__(".text; .globl _start; .type _start, @function; _start: mov (%rsp), %rdi; call begin; hlt; .size _start, . - _start");
