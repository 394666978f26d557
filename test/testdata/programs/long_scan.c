// Needs the first scan of a large library, which it is linked with or loads: `long_scan [LIBRARY]`.
#include "../check.h"

#include <dlfcn.h>

HANDLER(leave) { say("asked to end\n"), _exit(0); }

THREAD(idle) { return NULL; }

int main(int argc, char **argv) {
	if (argc > 1) {
		join(spawn(idle, 0));
		say("loading\n");
		CHECK(dlopen(argv[1], RTLD_LAZY));
	} else {
		handle(SIGTERM, leave, 0);
		join(spawn(idle, 0));
	}
	say("scanned\n");
	pause();
}
