// Futexes, per-thread state and scheduling.
#include "stale.h"

#include <asm/prctl.h>
#include <linux/futex.h>
#include <sched.h>
#include <sys/resource.h>

static void futexes(int scope)
{
	static unsigned word = 7, other;
	EQ(sys(futex, &word, FUTEX_WAIT | scope, 8, NULL), -EAGAIN);
	EQ(sys(futex, &word, FUTEX_WAIT | scope, 7, NO_TIME), -ETIMEDOUT);
	EQ(sys(futex, &word, FUTEX_WAIT_BITSET | FUTEX_CLOCK_REALTIME | scope, 7, NO_TIME, stale(), -1), -ETIMEDOUT);
	EQ(sys(futex, &word, FUTEX_WAKE | scope, 1), 0);
	EQ(sys(futex, &word, FUTEX_WAKE_BITSET | scope, 1, stale(), stale(), -1), 0);
	EQ(sys(futex, &word, FUTEX_REQUEUE | scope, 1, 1, &other), 0);
	EQ(sys(futex, &word, FUTEX_CMP_REQUEUE | scope, 1, 1, &other, 8), -EAGAIN);
	int changed = 5;
	EQ(sys(futex, &word, FUTEX_WAKE_OP | scope, 1, 1, &changed, FUTEX_OP(FUTEX_OP_ADD, -7, FUTEX_OP_CMP_EQ, 5)), 0);
	EQ(changed, -2);
	EQ(sys(futex, &word, FUTEX_WAKE_OP | scope, 1, 1, &changed, FUTEX_OP((FUTEX_OP_ANDN | 8u), 4, FUTEX_OP_CMP_LT, 0)), 0);
	EQ(changed, -18);
}

static void thread_state(void)
{
	OK(sys(arch_prctl, ARCH_GET_FS, room()));
	EQ(GOT(long), __builtin_thread_pointer());
	OK(sys(arch_prctl, ARCH_SET_FS, __builtin_thread_pointer()));
	OK(sys(arch_prctl, ARCH_GET_GS, room()));
	WROTE(8);
	EQ(GOT(long), 0);
	EQ(sys(arch_prctl, ARCH_GET_CPUID), 1);
	EACH(command, int, ARCH_GET_XCOMP_SUPP, ARCH_GET_XCOMP_PERM)
		WROTE(MAY(sys(arch_prctl, *command, room()), EINVAL) ? 8 : 0);
	const long tile_data = 18;
	MAY(sys(arch_prctl, ARCH_REQ_XCOMP_PERM, tile_data), EINVAL, EOPNOTSUPP);

	static struct robust_list_head head = {.list = {&head.list}};
	SOILED(size_t, size);
	OK(sys(set_robust_list, &head, sizeof head));
	OK(sys(get_robust_list, 0, room(), &size));
	CHECK(GOT(void *) == &head && size == sizeof head);
	static int tid;
	EQ(sys(set_tid_address, &tid), sys(gettid));
}

static void scheduling(void)
{
	OK(sys(sched_yield));
	SOILED(unsigned, node);
	OK(sys(getcpu, room(), &node));
	WROTE(4);
	AGREE(node);
	int size = OK(sys(sched_getaffinity, 0, (int)ROOM_SIZE, room()));
	WROTE(size);
	OK(sys(sched_setaffinity, 0, size, given(room_bytes, size)));
	OK(sys(sched_setscheduler, 0, SCHED_BATCH, INT(0)));
	EQ(sys(sched_getscheduler, 0), SCHED_BATCH);
	OK(sys(sched_setparam, 0, INT(0)));
	OK(sys(sched_getparam, 0, room()));
	WROTE(4);
	EQ(sys(sched_get_priority_max, SCHED_FIFO), 99);
	EQ(sys(sched_get_priority_min, SCHED_FIFO), 1);
	OK(sys(sched_rr_get_interval, 0, room()));
	WROTE(16);
	OK(sys(sched_getattr, 0, room(), 48, 0));
	WROTE(48);
	OK(sys(sched_setattr, 0, given(room_bytes, 48), 0));
	int *too_small = INT(4);
	EQ(sys(sched_setattr, 0, too_small, 0), -E2BIG);
	CHECK(*too_small >= 48);

	int nice = 20 - OK(sys(getpriority, PRIO_PROCESS, 0));
	OK(sys(setpriority, PRIO_PROCESS, 0, nice));
	const int of_process = 1, best_effort_7 = 2 << 13 | 7;
	OK(sys(ioprio_set, of_process, 0, best_effort_7));
	EQ(sys(ioprio_get, of_process, 0), best_effort_7);
}

int main(void)
{
	futexes(0);
	futexes(FUTEX_PRIVATE_FLAG);
	thread_state();
	scheduling();
}
