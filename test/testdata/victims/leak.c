// Writes a long buffer, with an address in it, to the file "out".
#include "../check.h"

// Usage: leak code|library|heap|stack write|pwrite64|writev SIZE OFFSET

#include <sys/uio.h>

int main(int argc, char **argv) {
	CHECK(argc == 5);
	ssize_t size = atol(argv[3]), offset = atol(argv[4]);
	char *buffer = malloc(size);
	CHECK(buffer);
	void *address = equal(argv[1], "code")      ? (void *)main
	                : equal(argv[1], "library") ? (void *)puts
	                : equal(argv[1], "heap")    ? malloc(1)
	                                            : &argc;
	memset(buffer, '.', size);
	memcpy(buffer + offset, &address, sizeof address);

	int out = creat("out", 0644);
	struct iovec parts[] = {{buffer, 100}, {buffer + 100, 0}, {buffer + 100, size - 100}};
	if (equal(argv[2], "writev"))
		CHECK(writev(out, parts, COUNT(parts)) == size);
	else if (equal(argv[2], "pwrite64"))
		CHECK(pwrite(out, buffer, size, 0) == size);
	else
		CHECK(write(out, buffer, size) == size);
}
