// Makes a call that tandem cannot replicate.
#include "../check.h"

#include <sys/ptrace.h>

int main(void) {
	say("before\n");
	ptrace(PTRACE_TRACEME, 0, NULL, NULL);
	say("after\n");
}
