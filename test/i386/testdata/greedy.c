// Takes memory in one way until there is none, and prints how many MiB it got.
#include "../../testdata/check.h"

#include <sys/mman.h>

enum { STEP = 16 << 20 };

static int grow(const char *way, size_t size) {
	static void *whole;
	if (equal(way, "brk"))
		return sbrk(STEP) != (void *)-1;
	if (equal(way, "mremap") && size > 0)
		return (whole = mremap(whole, size, size + STEP, MREMAP_MAYMOVE)) != MAP_FAILED;
	return (whole = mmap(NULL, STEP, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0)) != MAP_FAILED;
}

int main(int argc, char **argv) {
	CHECK(argc == 2);
	size_t size = 0;
	while (grow(argv[1], size))
		size += STEP;
	CHECK(errno == ENOMEM);
	dprintf(STDOUT_FILENO, "%zu\n", size >> 20);
}
