// Gets mappings of every origin, before and after its threads start, then waits for the end of its input.
#include "../check.h"

#include <dlfcn.h>
#include <sys/mman.h>

enum { THREADS = 3, MEBIBYTE = 1 << 20 };

static pthread_barrier_t barrier;
static void *volatile kept;

static void map_things(const char *library) {
	CHECK(dlopen(library, RTLD_NOW));
	CHECK(kept = malloc(100));
	CHECK(kept = malloc(4 * MEBIBYTE));
	CHECK(kept = realloc(kept, 40 * MEBIBYTE));
	CHECK(mmap(NULL, MEBIBYTE, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0) != MAP_FAILED);
	CHECK(mmap(NULL, 1, PROT_READ, MAP_PRIVATE, open("/etc/passwd", O_RDONLY), 0) != MAP_FAILED);
	// A hint must not bring the replicas together.
	CHECK(mmap((void *)0x500000000000, 1, PROT_READ, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0) != MAP_FAILED);
}

THREAD(work) {
	static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
	OK(pthread_mutex_lock(&lock));
	map_things("libatomic.so.1");
	OK(pthread_mutex_unlock(&lock));
	pthread_barrier_wait(&barrier);
	pthread_barrier_wait(&barrier);
	return NULL;
}

int main(void) {
	pthread_t threads[THREADS];
	map_things("libm.so.6");
	OK(pthread_barrier_init(&barrier, NULL, THREADS + 1));
	for (int i = 0; i < THREADS; i++)
		threads[i] = spawn(work, 0);
	pthread_barrier_wait(&barrier);
	say("ready\n");
	CHECK(getchar() == EOF);
	pthread_barrier_wait(&barrier);
	for (int i = 0; i < THREADS; i++)
		join(threads[i]);
}
