// Changes ids in a threaded process, which libc does by signalling every thread.
#include "../everyday.h"

#include <grp.h>

static pthread_barrier_t changed;
static uid_t user;
static gid_t group;

THREAD(verify) {
	pthread_barrier_wait(&changed);
	CHECK(geteuid() == user && getegid() == group);
	return NULL;
}

int main(void) {
	enum { NOBODY = 65534 };
	int root = geteuid() == 0;
	user = root ? NOBODY : getuid();
	group = root ? NOBODY : getgid();
	OK(pthread_barrier_init(&changed, NULL, 2));
	spawn(stay_busy, 0);
	pthread_t thread = spawn(verify, 0);
	CHECK((setgroups(1, &group) == 0) == root);
	OK(setgid(group));
	OK(setuid(user));
	verify(NULL);
	join(thread);
	OK(system("id -u"));
}
