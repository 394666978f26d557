// Reads the time-stamp counter often, and only then needs the rest of its code patched.
#include "../check.h"

#include <sys/wait.h>

enum { TURNS = 5000 };

static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static unsigned long history;

static void *take_turns(void *id) {
	for (int i = 0; i < TURNS; i++) {
		OK(pthread_mutex_lock(&lock));
		history = history * 31 + (uintptr_t)id;
		OK(pthread_mutex_unlock(&lock));
	}
	return NULL;
}

int main(void) {
	for (int i = 0; i < TURNS; i++)
		history += __builtin_ia32_rdtsc();
	int status = 0;
	pid_t child = fork();
	CHECK(!child || wait(&status) == child);
	pthread_t first = spawn(take_turns, 1), second = spawn(take_turns, 2);
	join(first);
	join(second);
	printf("%lx\nok\n", history);
	return status != 0;
}
