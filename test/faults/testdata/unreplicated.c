// Honest programs that use something which tandem does not replicate, and print what they get from it.
#include <dlfcn.h>
#include <sys/mman.h>
#include <sys/wait.h>

#include "../../testdata/check.h"

// Prints how long it takes the test to change a file.
static void mapped(const char *path, int mode, int kind) {
	volatile char *first = mmap(NULL, 1, PROT_READ, kind, open(path, mode), 0);
	CHECK(first != MAP_FAILED);
	say("ready\n");
	unsigned long turns = 0;
	if (mode == O_RDWR)
		CHECK(getchar() != EOF);
	else
		while (*first == 'a')
			turns++;
	printf("%c %lu\n", *first, turns);
}

// Prints how far a child has counted when the test kills it.
static void killed(void) {
	volatile unsigned long *count = mmap(NULL, sizeof *count, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
	CHECK(count != MAP_FAILED);
	if (!fork())
		for (dprintf(STDOUT_FILENO, "%d\n", getpid());;)
			if (++*count == 1)
				say("counting\n");
	CHECK(wait(NULL) > 0);
	printf("%lu\n", *count);
}

static void generated(void) {
	static const char code[] = "\x48\x0f\xc7\xf0\xc3"; // rdrand %rax; ret
	void *page = mmap(NULL, sizeof code, PROT_READ | PROT_WRITE | PROT_EXEC, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
	CHECK(page != MAP_FAILED);
	printf("%lu\n", ((unsigned long (*)(void))memcpy(page, code, sizeof code))());
}

static int (*ask)(void);
static pthread_barrier_t start;

THREAD(ask_first) {
	pthread_barrier_wait(&start);
	CHECK(ask() == 42);
	return NULL;
}

// Threads race to bind one library to another, which it does not name.
static void lazy(const char *provider, const char *user) {
	CHECK(dlopen(provider, RTLD_LAZY | RTLD_GLOBAL));
	for (int round = 0; round < 50; round++) {
		void *library = dlopen(user, RTLD_LAZY);
		CHECK(library && (ask = dlsym(library, "ask")));
		pthread_t threads[4];
		OK(pthread_barrier_init(&start, NULL, COUNT(threads)));
		for (int i = 0; i < COUNT(threads); i++)
			threads[i] = spawn(ask_first, 0);
		for (int i = 0; i < COUNT(threads); i++)
			join(threads[i]);
		OK(dlclose(library));
	}
}

int main(int argc, char **argv) {
	CHECK(argc > 1);
	if (equal(argv[1], "private"))
		mapped(argv[2], O_RDONLY, MAP_PRIVATE);
	else if (equal(argv[1], "shared"))
		mapped(argv[2], O_RDWR, MAP_SHARED);
	else if (equal(argv[1], "killed"))
		killed();
	else if (equal(argv[1], "generated"))
		generated();
	else
		lazy(argv[2], argv[3]);
	puts("ok");
}
