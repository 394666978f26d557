// Uses each macro of the header, as C or C++. Two threads make six marked accesses in each of
// 1,000 rounds, and print what they saw, which depends on the schedule.
#ifndef TANDEM_H
#error "build this with -include tandem.h"
#endif

#include <pthread.h>
#include <stdio.h>

enum { ROUNDS = 1000 };

static long load_n(long *word, long value) { return value + __atomic_load_n(word, __ATOMIC_ACQUIRE); }
static long store_n(long *word, long value) { return __atomic_store_n(word, value, __ATOMIC_RELEASE), value; }
static long load(long *word, long value) { return __atomic_load(word, &value, __ATOMIC_RELAXED), value; }
static long store(long *word, long value) { return __atomic_store(word, &value, __ATOMIC_RELAXED), value; }
static long clear(long *word, long value) { return __atomic_clear((char *)word, __ATOMIC_RELEASE), value; }
static long release(long *word, long value) { return __sync_lock_release(word), value; }

// A scan cannot tell that these share a word, so only its own mark makes each a site.
static long (*volatile accesses[])(long *, long) = {store_n, clear, load, release, store, load_n};

#define BOTH_ORDERS(op) (__atomic_fetch_##op(&word, 1, __ATOMIC_RELAXED), __atomic_##op##_fetch(&word, 1, __ATOMIC_RELAXED))
#define C11(op) __c11_atomic_##op(&c11, 1, __ATOMIC_RELAXED)

// The header redefines these for clang.
static int others_work(void) {
	static int word;
	static char flag;
	int in = 1, out;
	BOTH_ORDERS(add), BOTH_ORDERS(sub), BOTH_ORDERS(and), BOTH_ORDERS(xor), BOTH_ORDERS(or);
#ifdef __clang__
	static _Atomic(int) c11;
	BOTH_ORDERS(min), BOTH_ORDERS(max);
	C11(fetch_add), C11(fetch_sub), C11(fetch_and), C11(fetch_xor), C11(fetch_or), C11(fetch_min), C11(fetch_max);
	if (C11(exchange) != 1)
		return 0;
#endif
#if defined __clang__ && !defined __cplusplus
	C11(store);
	if (__c11_atomic_load(&c11, __ATOMIC_ACQUIRE) != 1)
		return 0;
#endif
	__atomic_exchange(&word, &in, &out, __ATOMIC_RELAXED);
	return out == 1 && __atomic_exchange_n(&word, 2, __ATOMIC_RELAXED) == 1 && !__atomic_test_and_set(&flag, __ATOMIC_ACQUIRE);
}

static void *work(void *shared) {
	enum { ACCESSES = sizeof accesses / sizeof *accesses };
	unsigned long seen = 0;
	for (long i = 0; i < ROUNDS * (long)ACCESSES; i++)
		seen = seen * 31 + accesses[i % ACCESSES]((long *)shared, i);
	printf("%lx\n", seen);
	return NULL;
}

int main(void) {
	long word = 0;
	pthread_t thread;
	if (!others_work() || pthread_create(&thread, NULL, work, &word))
		return 1;
	work(&word);
	return pthread_join(thread, NULL) || puts("ok") < 0;
}
