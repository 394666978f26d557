// Calls lazy_library.c from several threads at once.
#include "../threads/schedule.h"

long parse(const char *text);

static void step(int id, int round) {
	char text[16];
	snprintf(text, sizeof text, "%d", round);
	CHECK(parse(text) == round);
	log_event(id);
}

int main(void) {
	CHECK(!getenv("LD_BIND_NOW"));
	race(ROUNDS, step);
	return finish(&journal, THREADS * ROUNDS);
}
