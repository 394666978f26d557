// Diverges at the end of a known chain of calls. Usage: stacks leak|wild|handler|smash|deep|agent
#include "../../testdata/check.h"

// Keeps a call from being a tail call, which would leave no frame.
#define CALL(call) \
	do { \
		call; \
		__asm__ volatile(""); \
	} while (0)
#define FRAME __attribute__((noinline))

static volatile int zeros, ones;

FRAME void leak(void) {
	void *address = &address;
	CHECK(write(STDOUT_FILENO, &address, sizeof address) > 0); // leak
}

// The upper half of an address differs in each replica. So no replica has code here, and all
// fault at different places.
static uintptr_t wild_address(void) { return (uintptr_t)wild_address >> 4 * sizeof(long) << 1; }

FRAME void wild(void) {
	CALL(((void (*)(void))wild_address())()); // wild
}

FRAME void smash(void) {
	((volatile uintptr_t *)__builtin_frame_address(0))[1] = wild_address();
	CALL(leak()); // smash
}

FRAME void on_trap(int signal, siginfo_t *info, void *context) {
	(void)signal, (void)info, (void)context;
	CALL(leak()); // on_trap
}

FRAME void trap(void) {
	CALL(__asm__ volatile("ud2")); // trap
}

FRAME void deep(int depth) {
	if (depth > 0)
		CALL(deep(depth - 1));
	else
		CALL(leak());
}

// Spells an address in sync ops, without end. The follower stops at the first that differs, and
// the leader in the agent once its ring is full.
FRAME void spell(void) {
	for (unsigned bit = 0; zeros + ones >= 0; bit++) {
		if (wild_address() >> bit % 16 & 1)
			__sync_fetch_and_add(&ones, 1);
		else
			__sync_fetch_and_sub(&zeros, -2);
	}
}

THREAD(rest) {
	pause();
	return NULL;
}

__attribute__((always_inline)) static inline void inlined(void (*next)(void)) {
	CALL(next()); // inlined
}

FRAME void outer(void (*next)(void)) {
	inlined(next); // outer
}

int main(int argc, char **argv) {
	CHECK(argc == 2);
	static char alternate[1 << 16];
	OK(sigaltstack(&(stack_t){.ss_sp = alternate, .ss_size = sizeof alternate}, NULL));
	handle(SIGILL, on_trap, SA_ONSTACK);
	if (equal(argv[1], "deep"))
		deep(10000);
	if (equal(argv[1], "agent"))
		spawn(rest, 0);
	void (*next)(void) = equal(argv[1], "wild")      ? wild
	                     : equal(argv[1], "handler") ? trap
	                     : equal(argv[1], "smash")   ? smash
	                     : equal(argv[1], "agent")   ? spell
	                                                 : leak;
	CALL(outer(next)); // main
}
