// Stands in for a hijacked replica while the leader's writes are answered before the follower asks.
#include "leash.h"

enum { INPUT = 3, OUTPUT = 4, WARM_UP = 1000 };

static void put(const char *text) { CHECK(write(OUTPUT, text, strlen(text)) == (ssize_t)strlen(text)); }

static void take(void) { CHECK(read(INPUT, &(char){0}, 1) == 1); }

// Under `fast`, only a program that is busy opening files brings its writes to the monitor.
static int get_ready(void) {
	start_agent();
	int is_hijacked = is_chosen(), is_late = is_chosen();
	for (int i = 0; i < WARM_UP; i++)
		OK(close(open("/etc/passwd", O_RDONLY)));
	say("set\n");
	stay_behind_if(is_late);
	return is_hijacked;
}

// Each case ends with an input, which shows the test that the leader has had its writes answered.

CASE(other_bytes) {
	int is_hijacked = get_ready();
	put("good ");
	put(is_hijacked ? "harm " : "fine ");
	put("late ");
	take();
}

CASE(further_write) {
	int is_hijacked = get_ready();
	put("good ");
	if (is_hijacked)
		put("harm ");
	take();
}

CASE(after_other_input) {
	int is_hijacked = get_ready();
	put("good ");
	CHECK(lseek(INPUT, 0, is_hijacked ? SEEK_SET : SEEK_CUR) == 0);
	put("late ");
	take();
}

// The test moves the follower to the end of its journal, as it could itself.
CASE(skipped_write) {
	if (!get_ready()) {
		put("good ");
		take();
	}
	say("sent\n");
}

int main(int argc, char **argv) {
	CHECK(argc == 2);
	run_case(argv[1]);
}
