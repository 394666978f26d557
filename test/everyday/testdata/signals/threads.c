// A signal runs in the thread that it names, or else in the only one that accepts it, even in a lock's wait.
#include "../everyday.h"

#include <semaphore.h>

static sem_t started, handled;
static pthread_mutex_t held = PTHREAD_MUTEX_INITIALIZER;
static __thread volatile sig_atomic_t received;

HANDLER(count) {
	CHECK(info->si_pid == getpid() && info->si_code == (signal == SIGUSR1 ? SI_TKILL : SI_USER));
	received++;
	OK(sem_post(&handled));
}

THREAD(wait_for_lock) {
	OK(sem_post(&started));
	OK(pthread_mutex_lock(&held));
	OK(pthread_mutex_unlock(&held));
	return (void *)(intptr_t)received;
}

int main(void) {
	enum { EACH = 20 };
	OK(sem_init(&started, 0, 0));
	OK(sem_init(&handled, 0, 0));
	handle(SIGUSR1, count, 0);
	handle(SIGUSR2, count, 0);
	OK(pthread_mutex_lock(&held));
	pthread_t thread = spawn(wait_for_lock, 0);
	block(SIGUSR2);
	OK(sem_wait(&started));
	for (int i = 0; i < 2 * EACH; i++) {
		OK(i % 2 ? pthread_kill(thread, SIGUSR1) : kill(getpid(), SIGUSR2));
		OK(sem_wait(&handled));
	}
	OK(pthread_mutex_unlock(&held));
	CHECK((intptr_t)join(thread) == 2 * EACH && received == 0);
}
