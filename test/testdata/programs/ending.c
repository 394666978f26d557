// Ends as its arguments say: exit CODE, raise SIGNAL, abort, fault, trap or caught-fault.
#include "../check.h"

static int *volatile nowhere;

HANDLER(on_fault) {
	CHECK(info->si_addr == NULL && info->si_code == SEGV_MAPERR);
	say("caught\n");
	_exit(0);
}

int main(int argc, char **argv) {
	CHECK(argc > 1);
	say("running\n");
	if (equal(argv[1], "exit"))
		return atoi(argv[2]);
	if (equal(argv[1], "raise"))
		raise(atoi(argv[2]));
	if (equal(argv[1], "abort"))
		abort();
	if (equal(argv[1], "trap"))
		__builtin_trap();
	if (equal(argv[1], "caught-fault"))
		handle(SIGSEGV, on_fault, 0);
	return *nowhere;
}
