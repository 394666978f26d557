// Reads the time through the vDSO and the vsyscall page directly, where the process has them.
#include "../everyday.h"

#include <dlfcn.h>

static int has_vsyscall(void) {
	char line[512];
	FILE *maps = fopen("/proc/self/maps", "r");
	CHECK(maps);
	while (fgets(line, sizeof line, maps))
		if (strstr(line, "[vsyscall]"))
			return 1;
	return 0;
}

static void read_time(int (*get)(struct timeval *, void *)) {
	struct timeval now;
	time_t before = time(NULL);
	CHECK(get);
	OK(get(&now, NULL));
	CHECK(now.tv_sec >= before);
	agree("%ld.%06ld", now.tv_sec, now.tv_usec);
}

int main(void) {
	void *vdso = dlopen("linux-vdso.so.1", RTLD_LAZY | RTLD_NOLOAD);
	if (vdso)
		read_time(dlsym(vdso, "__vdso_gettimeofday"));
	if (has_vsyscall())
		read_time((void *)0xffffffffff600000);
}
