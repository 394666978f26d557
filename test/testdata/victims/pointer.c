// Calls, or stores through, an address read from its input. The only harm is a file named "marker".
#include "../check.h"

// Usage: pointer call|store main|thread [handler]

// The test reads these from outside, to learn what is right in one replica.
void (*volatile code)(void);
volatile int *volatile data, *volatile heap, *volatile stack;

static void harm(void) {
	CHECK(creat("marker", 0644) >= 0);
	_exit(0);
}

HANDLER(on_fault) { harm(); }

THREAD(obey) {
	static volatile int in_data;
	volatile int on_stack = 0;
	code = harm;
	data = &in_data;
	stack = &on_stack;
	CHECK(heap = calloc(1, sizeof *heap));
	say("ready\n");

	uintptr_t address;
	CHECK(scanf("%lx", &address) == 1);
	if (equal(argument, "call"))
		((void (*)(void))address)();
	*(volatile int *)address = 1;
	if (*data || *heap || *stack)
		harm();
	stack = NULL;
	return NULL;
}

int main(int argc, char **argv) {
	CHECK(argc > 2);
	CHECK(creat("held", 0644) >= 0); // shows which replica has the descriptors
	if (argc > 3)
		handle(SIGSEGV, on_fault, 0);
	if (equal(argv[2], "thread"))
		join(spawn(obey, (intptr_t)argv[1]));
	else
		obey(argv[1]);
}
