/* Without -DPROGRAM it is a library, whose sync op names its word by an absolute address. */
#include <pthread.h>
#include <stdio.h>

int count(void);

#ifdef PROGRAM
static void *work(void *unused) {
	for (int i = 0; i < 1000; i++)
		count();
	return unused;
}

int main(void) {
	pthread_t other;
	if (pthread_create(&other, NULL, work, NULL))
		return 1;
	work(NULL);
	pthread_join(other, NULL);
	printf("%d\n", count());
}
#else
static int counter;

int count(void) { return __atomic_fetch_add(&counter, 1, __ATOMIC_SEQ_CST); }
#endif
