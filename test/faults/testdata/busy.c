// Keeps making threads, children and new programs, which share a lock, until its input ends.
#include "../../testdata/check.h"
#include <poll.h>
#include <spawn.h>
#include <sys/mman.h>
#include <sys/wait.h>

static pthread_mutex_t *lock;

THREAD(contend) {
	for (int i = 0; i < 200; i++) {
		int result = pthread_mutex_lock(lock);
		CHECK(result == 0 || (result == EOWNERDEAD && pthread_mutex_consistent(lock) == 0));
		OK(pthread_mutex_unlock(lock));
	}
	return NULL;
}

static void make_lock(void) {
	pthread_mutexattr_t kind;
	lock = mmap(NULL, sizeof *lock, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
	OK(pthread_mutexattr_init(&kind));
	OK(pthread_mutexattr_setpshared(&kind, PTHREAD_PROCESS_SHARED));
	OK(pthread_mutexattr_setrobust(&kind, PTHREAD_MUTEX_ROBUST));
	OK(pthread_mutex_init(lock, &kind));
}

// The death of any child ends the whole program, as does that of its first process.
static void reap(void) {
	int status;
	if (wait(&status) < 0 || status != 0)
		_exit(3);
}

int main(void) {
	make_lock();
	do {
		pthread_t thread = spawn(contend, 0);
		if (fork() == 0) {
			contend(NULL);
			_exit(0);
		}
		contend(NULL);
		OK(posix_spawn(NULL, "/bin/true", NULL, NULL, (char *[]){"true", NULL}, NULL));
		join(thread);
		reap();
		reap();
		say("round\n");
	} while (poll(&(struct pollfd){.fd = STDIN_FILENO}, 1, 0) == 0);
}
