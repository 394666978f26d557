// Timers' signals, with their siginfo, and a timer that runs a function in a new thread.
#include "../everyday.h"

#include <semaphore.h>

static sem_t fired;
static volatile int cookie;

HANDLER(on_timer) {
	// The value is an address, so each replica must get back its own.
	CHECK(info->si_code == SI_TIMER && info->si_value.sival_ptr == &cookie);
	OK(sem_post(&fired));
}

HANDLER(on_alarm) {
	CHECK(info->si_code == SI_KERNEL);
	OK(sem_post(&fired));
}

static void in_thread(union sigval value) { OK(sem_post(value.sival_ptr)); }

static void fire_once(struct sigevent event) {
	timer_t timer;
	OK(timer_create(CLOCK_MONOTONIC, &event, &timer));
	OK(timer_settime(timer, 0, &(struct itimerspec){.it_value.tv_nsec = 2000000}, NULL));
	OK(TEMP_FAILURE_RETRY(sem_wait(&fired)));
	OK(timer_delete(timer));
}

int main(void) {
	OK(sem_init(&fired, 0, 0));
	handle(SIGUSR1, on_timer, 0);
	handle(SIGALRM, on_alarm, 0);
	fire_once((struct sigevent){.sigev_notify = SIGEV_SIGNAL, .sigev_signo = SIGUSR1, .sigev_value.sival_ptr = (void *)&cookie});
	fire_once((struct sigevent){.sigev_notify = SIGEV_THREAD, .sigev_notify_function = in_thread, .sigev_value.sival_ptr = &fired});
	alarm_every(2000);
	for (int i = 0; i < 5; i++)
		OK(TEMP_FAILURE_RETRY(sem_wait(&fired)));
}
