// Each case does something in only some replicas that all must agree on, and then leaves a mark.
#include "uneven.h"

#include <linux/filter.h>
#include <linux/seccomp.h>

static char *page;

static void in_some(void (*prepare)(void), void (*act)(void)) {
	shift_mappings();
	for (int i = 0; i < 64; i++) {
		page = map_pages(1, RW);
		prepare();
		if (own_hash(i) & 1)
			act();
		OK(access("/", F_OK));
	}
	mark();
}

#define ALONE(name, setup, act) \
	static void prepare_##name(void) { setup; } \
	static void act_##name(void) { act; } \
	CASE(name) { in_some(prepare_##name, act_##name); }

static void make_executable(void) { OK(mprotect(page, PAGE, PROT_READ | PROT_EXEC)); }

static void forbid_advice(void) {
	struct sock_filter rules[] = {BPF_STMT(BPF_LD | BPF_W | BPF_ABS, 0), BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, SYS_madvise, 0, 1),
	                              BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ERRNO | EPERM), BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW)};
	OK(prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0));
	OK(prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &(struct sock_fprog){COUNT(rules), rules}));
}

static int file;
static char global[2 * PAGE];

ALONE(protect_executable, , make_executable())
ALONE(map_executable, , map_anonymous(NULL, RW | PROT_EXEC, MAP_PRIVATE))
ALONE(map_shared, , map_anonymous(NULL, RW, MAP_SHARED))
ALONE(map_file, file = open("/proc/self/exe", O_RDONLY), mmap(page, PAGE, PROT_READ, MAP_PRIVATE | MAP_FIXED, file, 0))
ALONE(grow_code, make_executable(), page = mremap(page, PAGE, 2 * PAGE, MREMAP_MAYMOVE))
ALONE(unprotect_code, make_executable(), mprotect(page, PAGE, RW))
ALONE(unmap_shared, map_anonymous(page, RW, MAP_SHARED | MAP_FIXED), munmap(page, PAGE))
ALONE(protect_global, , mprotect((void *)((uintptr_t)(global + PAGE) & -PAGE), PAGE, RW))
ALONE(advise_children, , madvise(page, PAGE, MADV_DONTFORK))
ALONE(filtered_advice, forbid_advice(), madvise(page, PAGE, MADV_DONTNEED))

// Drift must not let a number pass that is an address in one replica only.
CASE(foreign_address) {
	shift_mappings();
	page = map_pages(1, RW);
	page = (char *)ask();
	make_executable();
	mark();
}

CASE(leak) {
	shift_heap();
	dprintf(STDOUT_FILENO, "%p\n", malloc(100));
	mark();
}
