// Stands in for a hijacked replica while the leader has its inputs before the follower asks.
#include "leash.h"

enum { INPUT = 3, SEEN = 10, WARM_UP = 1000 };

static void take(int count, int size) {
	char bytes[2];
	while (count--)
		CHECK(read(INPUT, bytes, size) == size);
}

// The honest replica reads a little, and says so. The other takes its own inputs, and then does harm.
static void part_ways(int count, int size) {
	start_agent();
	int is_hijacked = is_chosen(), is_late = is_chosen();
	for (int i = 0; i < WARM_UP; i++)
		CHECK(lseek(INPUT, 0, SEEK_SET) == 0);
	say("set\n");
	stay_behind_if(is_late);
	if (is_hijacked) {
		take(count, size);
		mark();
	} else {
		take(SEEN, 1);
		say("sent\n");
	}
}

CASE(same_inputs) { part_ways(SEEN, 1); }
CASE(other_inputs) { part_ways(SEEN, 2); }
CASE(fewer_inputs) { part_ways(1, 1); }
CASE(endless_inputs) { part_ways(2000, 1); }

int main(int argc, char **argv) {
	CHECK(argc == 2);
	run_case(argv[1]);
}
