// /proc/self describes the program: its ids, name and descriptors, and each replica's own addresses.
#include "../everyday.h"

#include <limits.h>

static const char *content(const char *path) {
	static char text[8192];
	int fd = open(path, O_RDONLY);
	ssize_t size = read(fd, text, sizeof text - 1);
	CHECK(size > 0);
	text[size] = '\0';
	OK(close(fd));
	return text;
}

static int is_mapped(const void *address, const char *wanted) {
	uintptr_t start, end;
	char permissions[5];
	int found = 0;
	FILE *maps = fopen("/proc/self/maps", "r");
	CHECK(maps);
	while (fscanf(maps, "%tx-%tx %4s%*[^\n]", &start, &end, permissions) == 3)
		found += start <= (uintptr_t)address && (uintptr_t)address < end && equal(permissions, wanted);
	OK(fclose(maps));
	return found == 1;
}

THREAD(inspect) {
	CHECK(atoi(content("/proc/self/stat")) == getpid());
	CHECK(atoi(content("/proc/thread-self/stat")) == gettid());
	agree("%s", strstr(content("/proc/self/status"), "VmRSS"));

	pthread_attr_t attributes;
	void *stack;
	size_t size;
	OK(pthread_getattr_np(pthread_self(), &attributes));
	OK(pthread_attr_getstack(&attributes, &stack, &size));
	CHECK((uintptr_t)&size - (uintptr_t)stack < size);
	CHECK(is_mapped(&size, "rw-p") && is_mapped(malloc(1), "rw-p") && is_mapped(inspect, "r-xp"));
	return NULL;
}

int main(int argc, char **argv) {
	char path[PATH_MAX];
	CHECK(argc == 1 && equal(content("/proc/self/cmdline"), argv[0]));
	CHECK(realpath("/proc/self/exe", path));
	puts(path);
	puts(content("/proc/self/comm"));
	puts(content("/proc/self/environ"));
	CHECK(dup2(open("/dev/null", O_RDONLY), 20) == 20 && realpath("/proc/self/fd/20", path) && equal(path, "/dev/null"));
	inspect(NULL);
	join(spawn(inspect, 0));
}
