// Mappings, advice, locked pages, nodes and asynchronous requests.
#include "stale.h"

#include <linux/aio_abi.h>
#include <linux/membarrier.h>
#include <linux/mempolicy.h>

enum { MADV_GUARD_INSTALL_ = 102, MADV_GUARD_REMOVE_ };

static void mappings(void)
{
	char *pages = new_pages(4);
	pages[0] = 'x';
	OK(sys(mincore, pages, 2 * PAGE + 1, room()));
	WROTE(3);
	CHECK(room_bytes[0] & 1);
	OK(sys(munmap, pages + 3 * PAGE, PAGE));
	pages = (char *)OK(sys(mremap, pages, 3 * PAGE, 64 * PAGE, (long)MREMAP_MAYMOVE));
	char *target = new_pages(1);
	EQ(sys(mremap, pages, PAGE, PAGE, (long)(MREMAP_MAYMOVE | MREMAP_FIXED), target), target);
	OK(sys(mprotect, target, PAGE, (long)PROT_READ));
	EQ(*target, 'x');

	char *file = (char *)OK(sys(mmap, NULL, PAGE, PROT_READ, MAP_PRIVATE, new_file("mapped", "content"), 0L));
	CHECK(strcmp(file, "content") == 0);
	OK(sys(msync, file, PAGE, MS_ASYNC));
	long end = sys(brk, NULL);
	EQ(sys(brk, end + PAGE), end + PAGE);
	EQ(sys(brk, end), end);
}

static void advice(void)
{
	char *page = new_pages(1);
	EACH(advice, int, MADV_NORMAL, MADV_RANDOM, MADV_SEQUENTIAL, MADV_WILLNEED, MADV_FREE, MADV_DONTFORK, MADV_DOFORK,
	     MADV_WIPEONFORK, MADV_KEEPONFORK, MADV_DONTDUMP, MADV_DODUMP)
		OK(sys(madvise, page, PAGE, *advice));
	EACH(advice, int, MADV_DONTNEED_LOCKED, MADV_REMOVE, MADV_MERGEABLE, MADV_UNMERGEABLE, MADV_HUGEPAGE, MADV_NOHUGEPAGE,
	     MADV_COLD, MADV_PAGEOUT, MADV_POPULATE_READ, MADV_POPULATE_WRITE, MADV_GUARD_INSTALL_, MADV_GUARD_REMOVE_)
		MAY(sys(madvise, page, PAGE, *advice), EINVAL);
	*page = 1;
	OK(sys(madvise, page, PAGE, MADV_DONTNEED));
	EQ(*page, 0);
}

static void locks(void)
{
	char *page = new_pages(1);
	MAY(sys(mlock, page, PAGE), EPERM, ENOMEM);
	MAY(sys(mlock2, page, PAGE, MLOCK_ONFAULT), EPERM, ENOMEM);
	OK(sys(munlock, page, PAGE));
	MAY(sys(mlockall, MCL_FUTURE), EPERM);
	OK(sys(munlockall));
	if (MAY(sys(membarrier, MEMBARRIER_CMD_REGISTER_PRIVATE_EXPEDITED, 0), ENOSYS))
		OK(sys(membarrier, MEMBARRIER_CMD_PRIVATE_EXPEDITED, 0));
}

static void nodes(void)
{
	char *page = new_pages(1);
	if (MAY(sys(get_mempolicy, NULL, room(), 1025L, NULL, (long)MPOL_F_MEMS_ALLOWED), ENOSYS, EPERM, EINVAL))
		WROTE(128);
	MAY(sys(set_mempolicy, MPOL_DEFAULT, NULL, stale()), ENOSYS, EPERM);
	MAY(sys(mbind, page, PAGE, MPOL_BIND, GIVEN(uint64_t, 1), 65L, 0), ENOSYS, EPERM);
	if (MAY(sys(get_mempolicy, room(), NULL, stale(), page, (long)MPOL_F_ADDR), ENOSYS, EPERM))
		EQ(GOT(int), MPOL_BIND);
	MAY(sys(set_mempolicy_home_node, page, PAGE, 0L, 0L), ENOSYS, EPERM);
}

static void requests(void)
{
	aio_context_t context = 0;
	struct iocb request = {.aio_lio_opcode = IOCB_CMD_PREAD, .aio_fildes = new_file("read", "123"), .aio_buf = (uintptr_t)room(), .aio_nbytes = 8};
	struct io_event event;
	OK(sys(io_setup, 1, &context));
	EQ(sys(io_submit, context, 1L, &(struct iocb *){&request}), 1);
	EQ(sys(io_cancel, context, &request, &event), -EINVAL);
	EQ(sys(io_getevents, context, 1L, 1L, &event, NULL), 1);
	WROTE_TEXT("123");
	OK(sys(io_destroy, context));
}

int main(void)
{
	mappings();
	advice();
	locks();
	nodes();
	requests();
}
