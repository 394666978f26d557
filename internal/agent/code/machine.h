/*
 * What depends on the program's ABI: call numbers, the word, the agent's segment, and a few instructions.
 * The agent is 64-bit code even in an i386 program, whose trampolines come to it by a far jump.
 */
#pragma once

#ifdef FOR_I386

#define SEG fs
#define SYS_getpid 20
#define SYS_socketcall 102
#define SYS_sched_yield 158
#define SYS_madvise 219
/* These two forms take the same times as x86-64's. */
#define SYS_clock_gettime 403
#define SYS_futex 422

#else

#define SEG gs
#define SYS_sched_yield 24
#define SYS_madvise 28
#define SYS_getpid 39
#define SYS_futex 202
#define SYS_clock_gettime 228

#endif

#ifndef __ASSEMBLER__

#include <stdint.h>

/* Marks the agent's memory. A pointer to it is an offset from the segment's base, and so gives no address away. */
#ifdef FOR_I386
#define OWN volatile __seg_fs
typedef uint32_t __attribute__((aligned(1))) program_word;
#else
#define OWN volatile __seg_gs
typedef uint64_t __attribute__((aligned(1))) program_word;
#endif

/* A register. It holds one of the program's pointers, which has the size of a program_word in memory. */
typedef uint64_t word;
typedef int64_t signed_word;
typedef word __attribute__((aligned(1))) unaligned_word;

#define SYSCALL_SIZE 2

static inline void pause(void) { __asm__ volatile("pause"); }

static inline void fence(void) { __asm__ volatile("mfence" ::: "memory"); }

static inline void prefetch_for_writing(OWN const void *base, word distance) {
	__asm__ volatile("prefetchw %0" : : "m"(((OWN const uint8_t *)base)[distance]));
}

/* Stores a value where all can see it before any later load. */
#define STORE_FENCED(place, value) \
	do { \
		__typeof__(+(place)) swapped = (value); \
		__asm__ volatile("xchg %1, %0" : "+m"(place), "+r"(swapped) : : "memory"); \
	} while (0)

static inline _Bool compare_and_swap(OWN uint32_t *place, uint32_t from, uint32_t to) {
	_Bool swapped;
	__asm__ volatile("lock cmpxchg %3, %0" : "+m"(*place), "+a"(from), "=@ccz"(swapped) : "r"(to) : "memory");
	return swapped;
}

/* Faults unless the program's byte can be written, and loses no other thread's store to it. */
static inline void probe_for_writing(word at) { __asm__ volatile("lock orb $0, %0" : "+m"(*(volatile uint8_t *)at)); }

/* REP MOVSB needs absolute addresses. These two make one from the segment's base, and wipe it. */
static inline void bulk_copy_in(OWN uint8_t *to, word from, word size, word base) {
	__asm__ volatile("add %3, %0; rep movsb; xor %0, %0" : "+&D"(to), "+S"(from), "+c"(size) : "r"(base) : "memory");
}

static inline void bulk_copy_out(word to, OWN const uint8_t *from, word size, word base) {
	__asm__ volatile("add %3, %1; rep movsb; xor %1, %1" : "+D"(to), "+&S"(from), "+c"(size) : "r"(base) : "memory");
}

#endif
