// Threads that load, use and unload libraries at once.
#include "schedule.h"

#include <dlfcn.h>

enum { LOADS = 10 };

static void step(int id, int round) {
	int math = (id + round) % 2;
	void *library = dlopen(math ? "libm.so.6" : "libatomic.so.1", round % 3 ? RTLD_LAZY : RTLD_NOW);
	CHECK(library);
	if (math) {
		double (*square_root)(double) = dlsym(library, "sqrt");
		CHECK(square_root && square_root(id * id) == id);
		log_event(id);
	} else {
		// This sync op is in code that was not there when the first thread started.
		static uint32_t tickets;
		uint32_t (*fetch_add)(uint32_t *, uint32_t, int) = dlsym(library, "__atomic_fetch_add_4");
		CHECK(fetch_add);
		log_event(fetch_add(&tickets, 1, __ATOMIC_SEQ_CST));
	}
	OK(dlclose(library));
}

int main(void) {
	race(LOADS, step);
	return finish(&journal, THREADS * LOADS);
}
