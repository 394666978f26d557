// Limits, prctl, and questions about the machine. Calls that would change the machine are
// given arguments that the kernel rejects.
#include "stale.h"

#include <linux/personality.h>
#include <sched.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/sysinfo.h>
#include <sys/times.h>
#include <sys/utsname.h>

static void limits(void)
{
	OK(sys(getrlimit, RLIMIT_NOFILE, room()));
	WROTE(sizeof(struct rlimit));
	OK(sys(setrlimit, RLIMIT_NOFILE, GIVEN(struct rlimit, 100, 200)));
	OK(sys(prlimit64, 0, RLIMIT_NOFILE, GIVEN(struct rlimit, 50, 200), room()));
	WROTE(sizeof(struct rlimit));
	EQ(GOT(struct rlimit).rlim_cur, 100);
	OK(sys(getrusage, RUSAGE_SELF, room()));
	WROTE(sizeof(struct rusage));
	OK(sys(times, room()));
	WROTE(sizeof(struct tms));
	OK(sys(personality, -1));
	OK(sys(unshare, (long)(CLONE_FILES | CLONE_FS)));
}

static void process_settings(void)
{
	OK(sys(prctl, PR_SET_NAME, TEXT("short")));
	OK(sys(prctl, PR_SET_NAME, given("fifteen letters", 15)));
	OK(sys(prctl, PR_GET_NAME, room()));
	WROTE_TEXT("fifteen letters\0");
	typedef struct { int set, get; long value; } setting;
	EACH(s, setting, {PR_SET_PDEATHSIG, PR_GET_PDEATHSIG, SIGURG}, {PR_SET_CHILD_SUBREAPER, PR_GET_CHILD_SUBREAPER, 1}) {
		OK(sys(prctl, s->set, s->value));
		OK(sys(prctl, s->get, room()));
		WROTE(4);
		EQ(GOT(int), s->value);
	}
	EACH(s, setting, {PR_SET_TIMERSLACK, PR_GET_TIMERSLACK, 1234}, {PR_SET_KEEPCAPS, PR_GET_KEEPCAPS, 1},
	     {PR_SET_DUMPABLE, PR_GET_DUMPABLE, 0}) {
		OK(sys(prctl, s->set, s->value));
		EQ(sys(prctl, s->get), s->value);
	}
	// These insist on zeros in their spare arguments.
	EACH(s, setting, {PR_SET_NO_NEW_PRIVS, PR_GET_NO_NEW_PRIVS, 1}, {PR_SET_THP_DISABLE, PR_GET_THP_DISABLE, 1},
	     {PR_SET_IO_FLUSHER, PR_GET_IO_FLUSHER, 0}, {PR_MCE_KILL, PR_MCE_KILL_GET, PR_MCE_KILL_CLEAR}) {
		MAY(sys(prctl, s->set, s->value, 0L, 0L, 0L), EPERM);
		MAY(sys(prctl, s->get, 0L, 0L, 0L, 0L), EPERM);
	}
	EQ(sys(prctl, PR_GET_TIMING), PR_TIMING_STATISTICAL);
}

static void protections(void)
{
	MAY(sys(prctl, PR_SET_SECUREBITS, OK(sys(prctl, PR_GET_SECUREBITS))), EPERM);
	const long cap_mknod = 27;
	MAY(sys(prctl, PR_CAPBSET_DROP, cap_mknod), EPERM);
	printf("bounded: %ld\n", OK(sys(prctl, PR_CAPBSET_READ, cap_mknod)));
	OK(sys(prctl, PR_CAP_AMBIENT, (long)PR_CAP_AMBIENT_CLEAR_ALL, 0L, 0L, 0L));
	MAY(sys(prctl, PR_SET_PTRACER, 0L), EINVAL);
	OK(sys(prctl, PR_GET_SECCOMP));
	MAY(sys(prctl, PR_GET_SPECULATION_CTRL, (long)PR_SPEC_STORE_BYPASS, 0L, 0L, 0L), EINVAL);
	MAY(sys(prctl, PR_SET_SPECULATION_CTRL, (long)PR_SPEC_STORE_BYPASS, PR_SPEC_DISABLE, 0L, 0L), ENXIO, EPERM);
	MAY(sys(prctl, PR_SET_VMA, (long)PR_SET_VMA_ANON_NAME, new_pages(1), PAGE, TEXT("named")), EINVAL);
	OK(sys(prctl, PR_GET_TSC, room()));
	WROTE(4);
	EQ(GOT(int), PR_TSC_ENABLE);
	static int tid;
	OK(sys(set_tid_address, &tid));
	if (MAY(sys(prctl, PR_GET_TID_ADDRESS, room()), EINVAL))
		CHECK(GOT(int *) == &tid);
}

static void machine(void)
{
	OK(sys(uname, room()));
	WROTE(sizeof(struct utsname));
	OK(sys(sysinfo, room()));
	WROTE(sizeof(struct sysinfo));
	WROTE(EQ(sys(getrandom, room(), 33L, 0), 33));
	EACH(call, long, SYS_sethostname, SYS_setdomainname)
		CHECK(!MAY(SYS_N(*call, NULL, -1), EPERM, EINVAL));
	enum { READ_ALL = 3, SIZE_UNREAD = 9, SIZE_BUFFER };
	long size = sys(syslog, READ_ALL, room(), (int)ROOM_SIZE);
	WROTE(MAY(size, EPERM) ? size : 0);
	EACH(action, int, SIZE_UNREAD, SIZE_BUFFER)
		MAY(sys(syslog, *action), EPERM);
}

int main(void)
{
	OK(sys(personality, PER_LINUX));
	MAY(sys(prctl, 0x41555856 /* PR_GET_AUXV */, room(), 16L, 0L, 0L), EINVAL);
	limits();
	process_settings();
	protections();
	machine();
}
