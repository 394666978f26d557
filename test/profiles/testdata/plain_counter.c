// Threads draw tickets from a counter with no lock, and print what they drew. Labels mark the
// two racing instructions, which no rule of the scanner finds.
#include <pthread.h>
#include <sched.h>
#include <stdio.h>

enum { THREADS = 4, DRAWS = 20000 };

static long counter;

__attribute__((noipa)) static long draw(long *from) {
	long ticket;
	__asm__ volatile("racing_load: mov %1, %0\n"
	                 "inc %0\n"
	                 "racing_store: mov %0, %1\n"
	                 : "=&r"(ticket), "+m"(*from));
	return ticket;
}

static void *work(void *unused) {
	unsigned long drawn = 0;
	for (int i = 0; i < DRAWS; i++) {
		drawn = drawn * 31 + draw(&counter);
		if (i % 500 == 0)
			sched_yield();
	}
	printf("%lx\n", drawn);
	return unused;
}

int main(void) {
	pthread_t threads[THREADS];
	for (int i = 0; i < THREADS; i++)
		if (pthread_create(&threads[i], NULL, work, NULL))
			return 1;
	for (int i = 0; i < THREADS; i++)
		pthread_join(threads[i], NULL);
}
