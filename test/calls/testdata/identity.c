// User and group ids, capabilities and sandboxes.
#include "stale.h"

#include <linux/capability.h>
#include <linux/filter.h>
#include <linux/landlock.h>
#include <linux/seccomp.h>
#include <sys/prctl.h>

static void ids(void)
{
	unsigned uid = sys(getuid), gid = sys(getgid);
	OK(sys(setuid, uid));
	OK(sys(setgid, gid));
	OK(sys(setreuid, -1, uid));
	OK(sys(setregid, -1, gid));
	OK(sys(setresuid, uid, -1, uid));
	OK(sys(setresgid, gid, -1, gid));
	EQ(sys(setfsuid, uid), sys(geteuid));
	EQ(sys(setfsgid, gid), sys(getegid));
	EACH(call, long, SYS_getresuid, SYS_getresgid) {
		OK(SYS_N(*call, room(), room_bytes + 4, room_bytes + 8));
		WROTE(12);
	}
	MAY(sys(setgroups, 2, given((unsigned[]){gid, gid + 1}, 8)), EPERM, EINVAL);
	int count = OK(sys(getgroups, 0, room()));
	WROTE(0);
	EQ(sys(getgroups, (int)ROOM_SIZE / 4, room()), count);
	WROTE(4 * count);
}

static void capabilities(void)
{
	typedef struct __user_cap_header_struct header;
	EACH(version, unsigned, _LINUX_CAPABILITY_VERSION_1, _LINUX_CAPABILITY_VERSION_2, _LINUX_CAPABILITY_VERSION_3) {
		size_t size = sizeof(struct __user_cap_data_struct) * (version == versions ? 1 : 2);
		OK(sys(capget, GIVEN(header, *version, 0), room()));
		WROTE(size);
		OK(sys(capset, GIVEN(header, *version, 0), given(room_bytes, size)));
	}
	EACH(call, long, SYS_capget, SYS_capset) {
		header *unknown = GIVEN(header, 0, 0);
		EQ(SYS_N(*call, unknown, room()), -EINVAL);
		EQ(unknown->version, _LINUX_CAPABILITY_VERSION_3);
	}
}

static void seccomp_probes(void)
{
	OK(sys(seccomp, SECCOMP_GET_ACTION_AVAIL, 0, INT(SECCOMP_RET_ERRNO)));
	OK(sys(seccomp, SECCOMP_GET_NOTIF_SIZES, 0, room()));
	WROTE(sizeof(struct seccomp_notif_sizes));
	EQ(sys(seccomp, SECCOMP_SET_MODE_STRICT, 1, NULL), -EINVAL);
	EQ(sys(seccomp, SECCOMP_SET_MODE_FILTER, 0, NULL), -EFAULT);
	EQ(sys(prctl, PR_SET_SECCOMP, (long)SECCOMP_MODE_FILTER, NULL), -EFAULT);
}

static void landlock(void)
{
	enum { RULE_NET_PORT = 2 };
	OK(sys(mkdir, "allowed", 0700));
	OK(sys(prctl, PR_SET_NO_NEW_PRIVS, 1L, 0L, 0L, 0L));
	int folder = OK(sys(open, "allowed", O_PATH));
	int rules = sys(landlock_create_ruleset, GIVEN(uint64_t, LANDLOCK_ACCESS_FS_MAKE_DIR), 8L, 0);
	MAY(rules, ENOSYS, EOPNOTSUPP);
	MAY(sys(landlock_add_rule, rules, LANDLOCK_RULE_PATH_BENEATH,
		GIVEN(struct landlock_path_beneath_attr, LANDLOCK_ACCESS_FS_MAKE_DIR, folder), 0), ENOSYS, EOPNOTSUPP);
	// The rule set does not handle ports.
	CHECK(!MAY(sys(landlock_add_rule, rules, RULE_NET_PORT, given((uint64_t[]){1, 80}, 16), 0), ENOSYS, EOPNOTSUPP, EINVAL));
	if (MAY(sys(landlock_restrict_self, rules, 0), ENOSYS, EOPNOTSUPP))
		EQ(sys(mkdir, "denied", 0700), -EACCES);
	OK(sys(mkdir, "allowed/inner", 0700));
}

int main(void)
{
	ids();
	capabilities();
	seccomp_probes();
	landlock();
	struct sock_filter allow = BPF_STMT(BPF_RET, SECCOMP_RET_ALLOW);
	struct sock_fprog filter = {1, &allow};
	OK(sys(prctl, PR_SET_SECCOMP, (long)SECCOMP_MODE_FILTER, &filter));
	// Strict mode would allow no more calls; with a filter in place it is turned down.
	EQ(sys(prctl, PR_SET_SECCOMP, (long)SECCOMP_MODE_STRICT), -EINVAL);
}
