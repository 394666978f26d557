// A shared mapping shows what the program itself does to the file, in every replica.
#include "answers.h"

static int fd;

static volatile char *map_file(void) {
	char *mapped = mmap(NULL, 2 * PAGE, RW, MAP_SHARED, fd = file_of(2 * PAGE, 'x'), 0);
	CHECK(mapped != MAP_FAILED && *mapped == 'x');
	warm_up();
	return mapped;
}

CASE(hole) {
	volatile char *mapped = map_file();
	CHECK(fallocate(fd, FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE, 1, PAGE) == 0 && mapped[0] && !mapped[1] && !mapped[PAGE] && mapped[PAGE + 1]);
}

CASE(splice) {
	int ends[2];
	volatile char *mapped = map_file();
	CHECK(pipe(ends) == 0 && write(ends[1], "ab", 2) == 2 && lseek(fd, 7, SEEK_SET) == 7);
	CHECK(splice(ends[0], NULL, fd, &(off_t){3}, 1, 0) == 1 && splice(ends[0], NULL, fd, NULL, 1, 0) == 1);
	CHECK(mapped[3] == 'a' && mapped[7] == 'b');
}

CASE(copied_range) {
	volatile char *mapped = map_file();
	int other = open("other", O_RDWR | O_CREAT, 0644);
	CHECK(write(other, "a", 1) == 1 && copy_file_range(other, &(off_t){0}, fd, &(off_t){5}, 1, 0) == 1 && mapped[5] == 'a');
}

CASE(truncated_by_path) {
	volatile char *mapped = map_file();
	CHECK(truncate("file", 1) == 0 && truncate("file", 2 * PAGE) == 0 && mapped[0] && !mapped[1]);
	CHECK(close(open("file", O_WRONLY | O_TRUNC)) == 0 && ftruncate(fd, PAGE) == 0 && !mapped[0]);
}

// Each replica stores an address of its own.
static void store_and_see(volatile char *mapped, const volatile char *view) {
	CHECK(view != MAP_FAILED);
	*(volatile char *volatile *)mapped = mapped;
	CHECK(*(volatile char *const volatile *)view == mapped);
}

CASE(later_private_view) {
	volatile char *mapped = map_file();
	store_and_see(mapped, mmap(NULL, PAGE, PROT_READ, MAP_PRIVATE, open("file", O_RDONLY), 0));
}

CASE(earlier_views) {
	close(file_of(PAGE, 'x'));
	char *private = mmap(NULL, PAGE, PROT_READ, MAP_PRIVATE, open("file", O_RDONLY), 0);
	char *shared = mmap(NULL, PAGE, PROT_READ, MAP_SHARED, open("file", O_RDONLY), 0);
	volatile char *mapped = map_file();
	store_and_see(mapped, private);
	store_and_see(mapped, shared);
}
