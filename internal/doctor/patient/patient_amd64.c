// The program that tandem doctor runs. It has no C library, so that it runs on any system.
//
// Its threads take turns at a counter, and it prints who got each value: replicas agree on that
// only if an agent orders them. Given an argument, it prints an address instead.

#include <asm/unistd.h>
#include <linux/futex.h>
#include <linux/sched.h>

enum { THREADS = 4, TURNS = 4096, STACK_SIZE = 16384 };

static char order[THREADS * TURNS];
static int next, finished;
static char stacks[THREADS][STACK_SIZE] __attribute__((aligned(16)));

static long call(long number, long first, long second, long third) {
	register long fourth __asm__("r10") = 0;
	__asm__ volatile("syscall" : "+a"(number) : "D"(first), "S"(second), "d"(third), "r"(fourth) : "rcx", "r11", "memory");
	return number;
}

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
	long result = __NR_clone, flags = CLONE_VM | CLONE_FS | CLONE_FILES | CLONE_SIGHAND | CLONE_THREAD;
	__asm__ volatile("syscall; test %%eax, %%eax; jnz 1f; mov %%rbx, %%rdi; call work; 1:"
	                 : "+a"(result) : "D"(flags), "S"(stacks[thread] + STACK_SIZE), "b"(thread) : "rcx", "r11", "memory");
	return result;
}

static int print(const void *bytes, long size) { return call(__NR_write, 1, (long)bytes, size) != size; }

static int take_turns(void) {
	for (long thread = 0; thread < THREADS; thread++)
		if (spawn(thread) < 0)
			return 1;
	for (int seen; (seen = add(&finished, 0)) < THREADS;)
		call(__NR_futex, (long)&finished, FUTEX_WAIT_PRIVATE, seen);
	return print(order, sizeof order);
}

__attribute__((used)) static void begin(long arguments) {
	const void *address = order;
	call(__NR_exit_group, arguments > 1 ? print(&address, sizeof address) : take_turns(), 0, 0);
}

__asm__(".text; .globl _start; .type _start, @function; _start: mov (%rsp), %rdi; call begin; hlt; .size _start, . - _start");
