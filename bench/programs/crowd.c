// `crowd MICROSECONDS KIND COUNT` times a call in a process that has COUNT threads, descriptors or
// mappings. The calls are those that a crowd of that kind is most likely to slow down.
#include "idle.h"
#include "timing.h"
#include <fcntl.h>
#include <string.h>
#include <sys/mman.h>

enum { PAGE = 4096 };

static int open_sink(void) {
	int sink = open("/dev/null", O_WRONLY);
	CHECK(sink >= 0);
	return sink;
}

static void *map_page(int protection) {
	void *page = mmap(NULL, PAGE, protection, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
	CHECK(page != MAP_FAILED);
	return page;
}

static void add_descriptor(void) { CHECK(write(open_sink(), "x", 1) == 1); }

static void add_mapping(void) {
	static int count;
	map_page(count++ % 2 ? PROT_READ : PROT_READ | PROT_WRITE); // equal neighbours would merge
}

static void open_write_close(void) {
	int sink = open_sink();
	CHECK(write(sink, "x", 1) == 1 && close(sink) == 0);
}

static void map_unmap(void) { CHECK(munmap(map_page(PROT_NONE), PAGE) == 0); }

static const struct kind {
	const char *name;
	void (*add)(void), (*step)(void);
	int calls_in_step;
} kinds[] = {
	{"threads", add_idle_thread, open_write_close, 3},
	{"descriptors", add_descriptor, open_write_close, 3},
	{"mappings", add_mapping, map_unmap, 2},
};

int main(int argc, char **argv) {
	CHECK(argc == 4);
	const struct kind *kind = kinds;
	while (strcmp(kind->name, argv[2]) != 0)
		CHECK(++kind < kinds + sizeof kinds / sizeof *kinds);
	for (long count = atol(argv[3]); count > 0; count--)
		kind->add();
	print_seconds(time_step(argv[1], kind->step) / kind->calls_in_step);
}
