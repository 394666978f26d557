// A signal from another process goes to the first thread, however busy with calls all threads are.
#include <sys/wait.h>

#include "../everyday.h"

enum { SIGNALS = 40 };
static int answers[2], taken, done;
static pthread_barrier_t started;

HANDLER(count) {
	CHECK(gettid() == getpid() && info->si_code == SI_USER && info->si_pid != getpid());
	__atomic_add_fetch(&taken, 1, __ATOMIC_SEQ_CST);
}

THREAD(work) {
	pthread_barrier_wait(&started); // A new thread sets its mask, and can take a signal then.
	while (!__atomic_fetch_add(&done, 0, __ATOMIC_SEQ_CST))
		OK(access("/", F_OK));
	return NULL;
}

int main(void) {
	int start[2];
	char byte;
	OK(pipe(answers));
	OK(pipe(start));
	handle(SIGTERM, count, SA_RESTART);
	if (!fork()) {
		OK(close(answers[1]));
		CHECK(read(start[0], &byte, 1) == 1);
		for (int i = 0; i < SIGNALS; i++)
			CHECK(kill(getppid(), SIGTERM) == 0 && read(answers[0], &byte, 1) == 1);
		_exit(0);
	}
	OK(pthread_barrier_init(&started, NULL, 2));
	pthread_t worker = spawn(work, 0);
	pthread_barrier_wait(&started);
	CHECK(write(start[1], "", 1) == 1);
	for (int i = 0; i < SIGNALS; i++) {
		while (__atomic_fetch_add(&taken, 0, __ATOMIC_SEQ_CST) == i)
			OK(access("/", F_OK));
		CHECK(write(answers[1], "", 1) == 1);
	}
	__atomic_add_fetch(&done, 1, __ATOMIC_SEQ_CST);
	join(worker);
	CHECK(wait(NULL) > 0);
	say("all went to the first thread\n");
}
