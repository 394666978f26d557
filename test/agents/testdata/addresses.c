// Depends on addresses, in the way that the argument names.
#include "../../testdata/check.h"

#include <sys/stat.h>

#define SEPARATE __attribute__((noipa))

SEPARATE uint64_t scramble(uint64_t x) { return x * 0x9e3779b97f4a7c15 >> 20; }
SEPARATE uint64_t scramble_again(uint64_t x) { return x * 0xd6e8feb86659fd93 >> 21; }
SEPARATE uint64_t bucket_of(const void *key) { return (uintptr_t)key * 0xff51afd7ed558ccd >> 40; }
SEPARATE const long *element(const long *table, uint64_t key) { return table + (key >> 60); }

static void save(const char *folder) {
	struct { long id; void *unused; } record = {7, malloc(1)};
	mkdir(folder, 0755);
	int file = openat(open(folder, O_PATH), "records", O_WRONLY | O_CREAT, 0644);
	CHECK(write(file, &record, sizeof record) == sizeof record);
}

int main(int argc, char **argv) {
	static const long table[16] = {1};
	CHECK(argc == 2);
	printf("%lu %ld\n", scramble_again(scramble(argc)), *element(table, argc));
	if (equal(argv[1], "table")) {
		printf("%lu\n", bucket_of(malloc(1)));
	} else if (equal(argv[1], "low_bits")) {
		printf("%x %x\n", (unsigned)(uintptr_t)main, (unsigned)(uintptr_t)getpid);
	} else {
		save("data");
		save("log");
	}
}
