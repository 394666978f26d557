// Threads and children see the cores that they were given, wherever tandem lets them run.
#include "../everyday.h"

#include <sched.h>
#include <sys/wait.h>

static pthread_barrier_t stage;
static cpu_set_t given, chosen;

static void expect(pthread_t thread, const cpu_set_t *wanted) {
	cpu_set_t found;
	OK(pthread_getaffinity_np(thread, sizeof found, &found));
	CHECK(CPU_EQUAL(&found, wanted));
}

THREAD(heir) {
	expect(pthread_self(), &chosen);
	return NULL;
}

THREAD(worker) {
	expect(pthread_self(), &given);
	pthread_barrier_wait(&stage);
	pthread_barrier_wait(&stage);
	join(spawn(heir, 0));
	expect(pthread_self(), &chosen);
	return NULL;
}

int main(void) {
	OK(sched_getaffinity(0, sizeof given, &given));
	OK(pthread_barrier_init(&stage, NULL, 2));
	pthread_t other = spawn(worker, 0);
	pthread_barrier_wait(&stage);
	expect(pthread_self(), &given);
	expect(other, &given);

	int status;
	if (fork() == 0)
		execlp("grep", "grep", "Cpus_allowed_list", "/proc/self/status", NULL);
	CHECK(wait(&status) > 0 && status == 0);

	for (int core = 0; core < CPU_SETSIZE; core++)
		if (CPU_ISSET(core, &given)) {
			CPU_ZERO(&chosen);
			CPU_SET(core, &chosen);
		}
	OK(pthread_setaffinity_np(other, sizeof chosen, &chosen));
	pthread_barrier_wait(&stage);
	join(other);
	expect(pthread_self(), &given);
}
