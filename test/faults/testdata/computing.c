// Loops that make no call while another thread, or a signal, waits. Each shows how far it got, so the
// replicas must have been stopped at the same turn.
#include <sys/mman.h>

#include "../../testdata/check.h"

static volatile int looping, stop;
static volatile unsigned long progress;

static unsigned long spinning(void) {
	while (!stop)
		continue;
	return 0;
}

static unsigned long in_register(void) {
	unsigned long turns = 0;
	while (!stop)
		turns++;
	return turns;
}

// In 32 bits, this count looks like an address of one replica's or another's.
static unsigned long from_high(void) {
	unsigned long turns = 0x60000000;
	while (!stop)
		__asm__("inc %0" : "+r"(turns));
	return turns;
}

static unsigned long in_memory(void) {
	while (!stop)
		__asm__("inc%z0 %0" : "+m"(progress));
	return progress;
}

static unsigned long in_vector(void) {
	double sum = 0;
	while (!stop)
		sum += 1;
	return (unsigned long)sum;
}

static unsigned long in_x87(void) {
	long double sum = 0;
	while (!stop)
		sum += 1;
	return (unsigned long)sum;
}

// As Go's preemption does. The flag that makes a single step must not get into the saved ones.
static unsigned long saving_flags(void) {
	while (!stop)
#ifdef __i386__
		__asm__ volatile("pushf; nop; popf");
#else
		__asm__ volatile("lea -128(%rsp), %rsp; pushf; nop; popf; lea 128(%rsp), %rsp");
#endif
	return 0;
}

static int by_value(const void *a, const void *b) { return *(const int *)a - *(const int *)b; }

// Every turn is the same as the last, allocations and all, but for one word in the heap.
static unsigned long repeating(void) {
	volatile unsigned long *turns = calloc(1, sizeof *turns);
	for (; !stop; ++*turns) {
		int count = 2000, *numbers = malloc(count * sizeof *numbers);
		for (int i = 0; i < count; i++)
			numbers[i] = i * 7919 % count;
		qsort(numbers, count, sizeof *numbers, by_value);
		free(numbers);
	}
	return *turns;
}

// Each turn reorders a free list, whose links glibc masks with their own addresses.
static unsigned long recycling(void) {
	void *volatile blocks[5];
	for (; !stop; progress++) {
		for (int i = 0; i < COUNT(blocks); i++)
			blocks[i] = malloc(40);
		for (int i = 0; i < COUNT(blocks); i++)
			free(blocks[i * 2 % COUNT(blocks)]);
	}
	return progress;
}

// No breakpoint is set in code that is made at run time.
static unsigned long generated(void) {
	// xor %eax,%eax; 1: inc %rax; cmpl $0,(%rdi); je 1b; ret
	static const char code[] = "\x31\xc0\x48\xff\xc0\x83\x3f\x00\x74\xf8\xc3";
	void *page = mmap(NULL, sizeof code, PROT_READ | PROT_WRITE | PROT_EXEC, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
	CHECK(page != MAP_FAILED);
	looping = 1;
	return ((unsigned long (*)(volatile int *))memcpy(page, code, sizeof code))(&stop);
}

THREAD(end_loop) {
	while (!looping)
		usleep(1000);
	usleep(1000);
	stop = 1;
	return NULL;
}

HANDLER(on_alarm) { stop = 1; }

THREAD(watch) {
	for (; !stop; usleep(1000))
		printf("%lu\n", progress);
	return NULL;
}

// Ends by itself, after so many rounds over a table, while another thread keeps looking at its progress.
static void watched(unsigned long rounds) {
	static unsigned table[1 << 16];
	pthread_t watcher = spawn(watch, 0);
	unsigned random = 1;
	for (; progress < rounds; progress++)
		for (int i = 0; i < COUNT(table); i++)
			random = table[random >> 16] += random * 1664525 + 1013904223;
	stop = 1;
	join(watcher);
	printf("result %u\n", random);
}

#define LOOP(f) {#f, f}
static const struct {
	const char *name;
	unsigned long (*run)(void);
} loops[] = {LOOP(spinning), LOOP(in_register), LOOP(from_high), LOOP(in_memory), LOOP(in_vector), LOOP(in_x87),
	LOOP(repeating), LOOP(recycling), LOOP(saving_flags), LOOP(generated)};

int main(int argc, char **argv) {
	CHECK(argc == 3);
	if (equal(argv[1], "watched"))
		watched(strtoul(argv[2], NULL, 10));
	for (int i = 0; i < COUNT(loops); i++) {
		if (!equal(argv[1], loops[i].name))
			continue;
		if (equal(argv[2], "signal")) {
			handle(SIGALRM, on_alarm, 0);
			ualarm(20000, 0);
		} else {
			OK(pthread_detach(spawn(end_loop, 0)));
		}
		looping = loops[i].run != generated;
		printf("%lu\n", loops[i].run());
	}
	puts("ok");
}
