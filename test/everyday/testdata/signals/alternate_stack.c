// Handlers on an alternate stack, for a sent signal and for a stack overflow, in two threads.
#include "../everyday.h"

#include <setjmp.h>

static char alternate[1 << 16];
static sigjmp_buf recovery;

HANDLER(recover) {
	stack_t stack;
	OK(sigaltstack(NULL, &stack));
	CHECK(stack.ss_flags == SS_ONSTACK && (uintptr_t)&stack - (uintptr_t)alternate < sizeof alternate);
	siglongjmp(recovery, 1);
}

static int descend(volatile char *above) {
	volatile char frame[1024] = {*above};
	return frame[0] ? 0 : descend(frame) + frame[1];
}

THREAD(overflow) {
	OK(sigaltstack(&(stack_t){.ss_sp = alternate, .ss_size = sizeof alternate}, NULL));
	if (!sigsetjmp(recovery, 1))
		CHECK(raise(SIGUSR1) && !"the handler returned");
	if (!sigsetjmp(recovery, 1))
		CHECK(descend(&(char){0}) && !"the stack had no end");
	say("recovered twice\n");
	return NULL;
}

int main(void) {
	handle(SIGUSR1, recover, SA_ONSTACK);
	handle(SIGSEGV, recover, SA_ONSTACK);
	overflow(NULL);
	join(spawn(overflow, 0));
}
