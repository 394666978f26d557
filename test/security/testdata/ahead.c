// Stands in for a hijacked replica while the leader has its inputs before the follower asks.
#include "leash.h"

#include <sys/socket.h>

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

static _Atomic int served;

// Sends what a file holds, once another thread has taken some input.
THREAD(send_file) {
	char text[8] = "";
	while (lseek(INPUT, 0, SEEK_CUR) == 0)
		continue;
	CHECK(pread(served, text, sizeof text - 1, 0) > 0);
	take(1, 1);
	say(text);
	return NULL;
}

static void create(const char *path, const char *text) {
	int file = creat(path, 0644);
	CHECK(dprintf(file, "%s", text) > 0 && close(file) == 0);
}

// The hijacked replica puts another file in the place of one that an honest thread is about to send.
CASE(swapped_file) {
	create("public", "public\n");
	create("secret", "secret\n");
	int is_hijacked = is_chosen(), is_late = is_chosen();
	pthread_t sender = spawn(send_file, 0);
	for (int i = 0; i < WARM_UP; i++)
		OK(close(open("public", O_RDONLY)));
	int file = served = open("public", O_RDONLY);
	say("set\n");
	stay_behind_if(is_late);
	if (is_hijacked)
		CHECK(close(file) == 0 && open("secret", O_RDONLY) == file);
	take(1, 1);
	join(sender);
}

// The hijacked replica ends a connection between two inputs.
CASE(ended_connection) {
	enum { LISTENER = 4 };
	start_agent();
	int is_hijacked = is_chosen(), is_late = is_chosen();
	for (int i = 0; i < WARM_UP; i++)
		CHECK(lseek(INPUT, 0, SEEK_SET) == 0);
	int connection = accept(LISTENER, 0, 0);
	CHECK(connection >= 0);
	say("set\n");
	stay_behind_if(is_late);
	take(1, 1);
	if (is_hijacked)
		CHECK(close(connection) == 0);
	take(1, 1);
	say("sent\n");
}

int main(int argc, char **argv) {
	CHECK(argc == 2);
	run_case(argv[1]);
}
