// Threads that start threads, which are joined, polled or detached, and reuse each other's stacks.
#include "schedule.h"

#include <semaphore.h>

enum { GENERATIONS = 12, EVENTS = 20 };

static pthread_key_t key;
static sem_t ended;

static void on_thread_end(void *semaphore) { OK(sem_post(semaphore)); }

THREAD(child) {
	OK(pthread_setspecific(key, &ended));
	for (int i = 0; i < EVENTS; i++) {
		log_event((intptr_t)argument);
		dawdle(50000);
	}
	return argument;
}

static void step(int id, int round) {
	pthread_t thread = spawn(child, id);
	void *result;
	switch (round % 3) {
	case 0:
		CHECK((intptr_t)join(thread) == id);
		break;
	case 1:
		while (pthread_tryjoin_np(thread, &result) == EBUSY)
			usleep(200);
		CHECK((intptr_t)result == id);
		break;
	default:
		OK(pthread_detach(thread));
	}
}

int main(void) {
	OK(sem_init(&ended, 0, 0));
	OK(pthread_key_create(&key, on_thread_end));
	race(GENERATIONS, step);
	for (int i = 0; i < THREADS * GENERATIONS; i++)
		OK(sem_wait(&ended));
	return finish(&journal, THREADS * GENERATIONS * EVENTS);
}
