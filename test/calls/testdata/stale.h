// Helpers for making raw system calls in which everything that the kernel ignores differs
// between replicas: unused registers, the upper half of each int, padding, and the bytes
// around each buffer. Comparing any of that is a false alarm, and copying it fails a check.
#pragma once

#include <errno.h>
#include <fcntl.h>
#include <signal.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <time.h>
#include <unistd.h>

#define PAGE 4096L
#define COUNT(array) (sizeof(array) / sizeof(array)[0])
#define EACH(item, type, ...) \
	for (type item##s[] = {__VA_ARGS__}, *item = item##s; item < item##s + COUNT(item##s); item++)

// Replicas' addresses agree in their low bits, so the difference is spread over all of them.
static inline long stale(void)
{
	uint64_t mixed = (uintptr_t)stale * 0x9e3779b97f4a7c15;
	return (mixed ^ mixed >> 32) | 1;
}

static inline char stale_byte(const void *at) { return stale() >> (uintptr_t)at % 8 * 8; }

static inline void *soil(void *buffer, size_t size)
{
	for (char *at = buffer; at < (char *)buffer + size; at++)
		*at = stale_byte(at);
	return buffer;
}

// SOILED declares a variable whose padding and unset fields are stale.
#define SOILED(type, name) \
	type name; \
	soil(&name, sizeof name)

static inline long raw_call(long number, long a, long b, long c, long d, long e, long f)
{
	register long r10 __asm__("r10") = d, r8 __asm__("r8") = e, r9 __asm__("r9") = f;
	__asm__ volatile("syscall"
			 : "+a"(number)
			 : "D"(a), "S"(b), "d"(c), "r"(r10), "r"(r8), "r"(r9)
			 : "rcx", "r11", "memory");
	return number;
}

static inline long narrow(long value) { return (uint32_t)value | (uint64_t)stale() << 32; }
static inline long wide(long value) { return value; }

// sys makes a call and returns the raw result. An argument's C type must be as wide as the
// kernel's: write 0L for a long.
#define sys(name, ...) SYS_N(SYS_##name __VA_OPT__(,) __VA_ARGS__)
#define SYS_N(...) SYS_6(__VA_ARGS__, stale(), stale(), stale(), stale(), stale(), stale())
#define SYS_6(number, a, b, c, d, e, f, ...) raw_call(number, REG(a), REG(b), REG(c), REG(d), REG(e), REG(f))
#define REG(value) _Generic((value), int: narrow, unsigned: narrow, default: wide)((long)(value))

static inline long require(bool ok, long value, const char *file, int line)
{
	if (!ok) {
		fprintf(stderr, "%s:%d: unexpected result %ld\n", file, line, value);
		exit(1);
	}
	return value;
}

#define TEST(call, condition) ({ long it = (call); require(condition, it, __FILE__, __LINE__); })
#define OK(call) TEST(call, it >= 0)
#define EQ(call, want) TEST(call, it == (long)(want))
#define CHECK(condition) TEST(condition, it)

static inline bool succeeded(long result, const int *excused, const char *file, int line)
{
	while (*excused && result != -*excused)
		excused++;
	if (*excused)
		printf("line %d: %s\n", line, strerrorname_np(*excused));
	return require(result >= 0 || *excused, result, file, line) >= 0;
}

// MAY reports whether a call succeeded that some kernels, file systems or users cannot make.
// It prints the error, which must then be the same natively and under tandem.
#define MAY(call, ...) succeeded(call, (int[]){__VA_ARGS__, 0}, __FILE__, __LINE__)

// agree has the monitor compare bytes, so that any which a follower missed are a divergence.
static inline void agree(const void *buffer, size_t size) { EQ(sys(write, -1, buffer, size), -EBADF); }
#define AGREE(value) agree(&(value), sizeof(value))

static inline bool untouched(const void *buffer, size_t size)
{
	for (const char *at = buffer; at < (const char *)buffer + size; at++)
		if (*at != stale_byte(at))
			return false;
	return true;
}

#define ROOM_SIZE 1024L
static _Alignas(16) char room_bytes[ROOM_SIZE];

// room returns a stale buffer for results, and GOT gives a result in it a type.
static inline void *room(void) { return soil(room_bytes, ROOM_SIZE); }
#define GOT(type) (*(type *)got())
static inline void *got(void) { return room_bytes; }

static inline bool holds_exactly(size_t size)
{
	agree(room_bytes, size);
	return untouched(room_bytes + size, ROOM_SIZE - size);
}

// WROTE requires that the first size bytes of the room reached every replica, and no others.
#define WROTE(size) CHECK(holds_exactly(size))
#define WROTE_TEXT(text) (WROTE(sizeof text - 1), CHECK(memcmp(room_bytes, text, sizeof text - 1) == 0))

// given returns a copy of an input that is followed by stale bytes. Copies are reused in turn.
static inline void *given(const void *input, size_t size)
{
	static _Alignas(16) char copies[8][ROOM_SIZE];
	static unsigned next;
	return memcpy(soil(copies[next++ % COUNT(copies)], ROOM_SIZE), input, size);
}

#define GIVEN(type, ...) ((type *)given(&(type){__VA_ARGS__}, sizeof(type)))
#define INT(value) GIVEN(int, value)
#define TEXT(text) ((char *)given(text, strlen(text) + 1))
#define SIGNALS(signal) GIVEN(uint64_t, 1UL << ((signal) - 1))
#define SIGSET_SIZE 8L
#define NO_TIME GIVEN(struct timespec, 0, 0)
#define AN_HOUR GIVEN(struct timespec, 3600, 0)

static inline int new_file(const char *name, const char *content)
{
	int fd = OK(sys(open, TEXT(name), O_RDWR | O_CREAT | O_TRUNC, 0600));
	EQ(sys(pwrite64, fd, TEXT(content), strlen(content), 0L), strlen(content));
	return fd;
}

static inline char *new_pages(long count)
{
	return (char *)OK(sys(mmap, NULL, count * PAGE, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, (int)stale(), 0L));
}

static inline void block_signal(int signal) { OK(sys(rt_sigprocmask, SIG_BLOCK, SIGNALS(signal), NULL, SIGSET_SIZE)); }

static inline void reap(int child, int exit_code)
{
	EQ(sys(wait4, child, room(), 0, NULL), child);
	WROTE(sizeof(int));
	EQ(GOT(int), exit_code << 8);
}

// in_child runs a case that changes its process for good.
static inline void in_child(void (*run)(void))
{
	fflush(stdout);
	int child = OK(fork());
	if (child == 0) {
		run();
		exit(0);
	}
	reap(child, 0);
}
