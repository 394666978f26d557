// `call MICROSECONDS KIND` times one kind of call, in a process that has a second thread.
#include "idle.h"
#include "timing.h"
#include <fcntl.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/random.h>
#include <sys/stat.h>

static const char *path;
static int output;

static void open_and_close(void) {
	int file = open(path, O_RDONLY);
	CHECK(file >= 0 && close(file) == 0);
}

static void get_status(void) {
	struct stat status;
	CHECK(stat(path, &status) == 0 && S_ISREG(status.st_mode));
}

static void get_random(void) {
	char bytes[16];
	CHECK(getrandom(bytes, sizeof bytes, 0) == sizeof bytes);
}

static void append(void) {
	static const char line[64] = "a line of a log";
	CHECK(write(output, line, sizeof line) == sizeof line);
}

static void map_and_unmap(void) {
	enum { SIZE = 1 << 18 };
	void *start = mmap(NULL, SIZE, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
	CHECK(start != MAP_FAILED && munmap(start, SIZE) == 0);
}

static const struct kind {
	const char *name;
	void (*step)(void);
	int calls_in_step;
} kinds[] = {{"open", open_and_close, 2}, {"stat", get_status, 1}, {"getrandom", get_random, 1}, {"write", append, 1},
             {"mmap", map_and_unmap, 2}};

int main(int argc, char **argv) {
	CHECK(argc == 3);
	const struct kind *kind = kinds;
	while (strcmp(kind->name, argv[2]) != 0)
		CHECK(++kind < kinds + sizeof kinds / sizeof *kinds);
	FILE *scratch = tmpfile();
	CHECK(scratch);
	path = argv[0], output = fileno(scratch);
	add_idle_thread();
	print_seconds(time_step(argv[1], kind->step) / kind->calls_in_step);
}
