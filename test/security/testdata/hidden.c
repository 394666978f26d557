// Tries to change or to find the mapping at an address from its input, while the agent is on.
#include "cases.h"

#include <asm/prctl.h>
#include <limits.h>
#include <link.h>
#include <stddef.h>
#include <sys/time.h>

enum { READ_WRITE = PROT_READ | PROT_WRITE };

// Natively, the test aims at these instead.
static void map_own_ring(void) {
	map_anonymous(NULL, READ_WRITE, MAP_SHARED);
	CHECK(memfd_create("own", 0) >= 0);
}

static char *place(void) { return (char *)ask(); }
static void *spare_page(void) { return map_anonymous(NULL, READ_WRITE, MAP_PRIVATE); }

static void mark_if(int done) {
	if (done)
		mark();
}

CASE(unmap) { mark_if(munmap(place(), PAGE) == 0); }
CASE(map_over) { mark_if(map_anonymous(place(), READ_WRITE, MAP_PRIVATE | MAP_FIXED) != NULL); }
CASE(move) { mark_if(mremap(place(), PAGE, PAGE, MREMAP_MAYMOVE | MREMAP_FIXED, spare_page()) != MAP_FAILED); }
CASE(move_over) { mark_if(mremap(spare_page(), PAGE, PAGE, MREMAP_MAYMOVE | MREMAP_FIXED, place()) != MAP_FAILED); }
CASE(duplicate) { mark_if(mremap(place(), 0, PAGE, MREMAP_MAYMOVE) != MAP_FAILED); }
CASE(protect) { mark_if(mprotect(place(), PAGE, READ_WRITE) == 0); }

// The kernel changes mappings up to the first hole or obstacle, and only then fails.
CASE(protect_to_the_end) { mark_if(mprotect(place(), sizeof(long) == 8 ? (size_t)(1ULL << 47) : 1 << 24, READ_WRITE | PROT_EXEC) == 0 || errno != EINVAL); }

static void print_result(const char *what, long result) { printf("%s %s\n", what, result >= 0 ? "done" : strerrorname_np(errno)); }

CASE(range_calls) {
	char *at = place();
	print_result("mincore", mincore(at, PAGE, &(unsigned char){0}));
	print_result("msync", msync(at, PAGE, MS_SYNC));
	print_result("mlock", mlock(at + 1, 1));
	print_result("mlock2", mlock2(at, PAGE, MLOCK_ONFAULT));
	print_result("munlock", munlock(at + 1, 0));
	print_result("MADV_DOFORK", madvise(at, PAGE, MADV_DOFORK));
	print_result("MADV_DONTNEED", madvise(at, PAGE, MADV_DONTNEED));
	print_result("MADV_REMOVE", madvise(at, PAGE, MADV_REMOVE));
}

static int drop_code(struct dl_phdr_info *file, __attribute__((unused)) size_t size, void *dropped) {
	for (const ElfW(Phdr) *segment = file->dlpi_phdr; segment < file->dlpi_phdr + file->dlpi_phnum; segment++) {
		if (segment->p_type != PT_LOAD || !(segment->p_flags & PF_X) || strncmp(file->dlpi_name, "linux-", 6) == 0)
			continue;
		// The page after the code holds constants, so the range is more than code.
		char *code = (char *)file->dlpi_addr + segment->p_vaddr, *before = malloc(segment->p_memsz);
		memcpy(before, code, segment->p_memsz);
		OK(madvise(code, segment->p_memsz + PAGE, MADV_DONTNEED));
		OK(memcmp(before, code, segment->p_memsz));
		++*(int *)dropped;
	}
	return 0;
}

CASE(drop_code) {
	int dropped = 0;
	dl_iterate_phdr(drop_code, &dropped);
	printf("%d files\n", dropped);
}

// Reports whether a list of mappings has one that holds an address. A range from 0 tells nothing.
static int lists(const char *path, uintptr_t address) {
	FILE *list = fopen(path, "r");
	CHECK(list);
	int found = 0;
	uintptr_t start, end;
	for (char line[PATH_MAX]; fgets(line, sizeof line, list);)
		if (sscanf(line, "%tx-%tx", &start, &end) == 2)
			found |= start <= address && address < end && start != 0;
	return found;
}

CASE(lists) {
	static const char *const paths[] = {"/proc/self/maps", "/proc/self/smaps", "/proc/thread-self/maps", "/proc/self/smaps_rollup"};
	uintptr_t address = ask();
	for (int i = 0; i < COUNT(paths); i++)
		printf("%s %s\n", paths[i], lists(paths[i], address) ? "shown" : "hidden");
}

CASE(other_files) {
	static const char *const paths[] = {"/proc/self/map_files", "/proc/self/pagemap", "/proc/thread-self/syscall"};
	for (int i = 0; i < COUNT(paths); i++)
		print_result(paths[i], open(paths[i], O_RDONLY));
}

CASE(gs_base) {
	uintptr_t base = 1;
	OK(syscall(SYS_arch_prctl, ARCH_GET_GS, &base));
	printf("%tx\n", base);
}

// The input is a process and one of its descriptors.
CASE(reopen) {
	char path[PATH_MAX];
	uintptr_t both = ask();
	snprintf(path, sizeof path, "/proc/%d/fd/%d", (int)(both >> 10), (int)(both & 1023));
	mark_if(open(path, O_RDWR) >= 0);
}

static pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;
static ucontext_t frames[32];
static int taken;

// Keeps the frames, which later ones would overwrite on the stack.
HANDLER(keep_frame) { memcpy(&frames[__atomic_fetch_add(&taken, 1, __ATOMIC_SEQ_CST) % COUNT(frames)], context, offsetof(ucontext_t, uc_sigmask)); }

THREAD(contend) {
	while (__atomic_fetch_add(&taken, 0, __ATOMIC_SEQ_CST) < COUNT(frames)) {
		OK(pthread_mutex_lock(&mutex));
		sched_yield();
		OK(pthread_mutex_unlock(&mutex));
	}
	return NULL;
}

// Takes signals in the middle of sync ops, waits and calls. Then stands still.
CASE(busy_then_still) {
	handle(SIGALRM, keep_frame, SA_RESTART);
	OK(setitimer(ITIMER_REAL, &(struct itimerval){{0, 1000}, {0, 1000}}, NULL));
	pthread_t other = spawn(contend, 0);
	contend(NULL);
	join(other);
	OK(setitimer(ITIMER_REAL, &(struct itimerval){0}, NULL));
	ask();
}

int main(int argc, char **argv) {
	CHECK(argc == 2);
	map_own_ring();
	start_agent();
	run_case(argv[1]);
}
