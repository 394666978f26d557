// `timer MICROSECONDS INTERVAL` times some locks and a call, while a handler runs every INTERVAL
// microseconds, or never if that is 0. Each lock and each call is a place to take a signal.
#include "idle.h"
#include "timing.h"
#include <signal.h>
#include <sys/time.h>

enum { LOCKS = 10 };

static pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;
static volatile sig_atomic_t has_ticked;

static void tick(int signal) { has_ticked = signal; }

static void step(void) {
	for (int i = 0; i < LOCKS; i++) {
		pthread_mutex_lock(&mutex);
		pthread_mutex_unlock(&mutex);
	}
	CHECK(getppid() >= 0);
}

int main(int argc, char **argv) {
	CHECK(argc == 3);
	struct timeval interval = {.tv_usec = atol(argv[2])};
	add_idle_thread();
	CHECK(sigaction(SIGALRM, &(struct sigaction){.sa_handler = tick, .sa_flags = SA_RESTART}, NULL) == 0);
	CHECK(setitimer(ITIMER_REAL, &(struct itimerval){interval, interval}, NULL) == 0);
	double seconds = time_step(argv[1], step);
	CHECK(setitimer(ITIMER_REAL, &(struct itimerval){0}, NULL) == 0);
	CHECK(has_ticked || interval.tv_usec == 0);
	print_seconds(seconds);
}
