/* The leader's calls for the time. Each reports whether the kernel's vDSO could answer it. */
#pragma once

#include "bytes.h"

/* The clocks that the vDSO reads without a call. */
#define VDSO_CLOCKS 0x8f3

/* Reads a clock into Block.Now. The vDSO gets no pointer of the program's, since it must not fault. */
static inline bool read_clock(uint32_t clock) {
	int (*clock_gettime)(int, word) = (int (*)(int, word))(word)block->VDSO;
	if (unlikely(!clock_gettime))
		return false;
	clock_gettime(clock, block->Links.Base + Block_Now);
	return true;
}

static inline void return_time(word to, word fraction) {
	PROGRAM(unaligned_word, to) = block->Now[0];
	PROGRAM(unaligned_word, to + sizeof(word)) = fraction;
	block->Result = 0;
}

static inline bool vdso_clock_gettime(void) {
	uint32_t clock = arg(0);
	if (unlikely(clock >= 32 || !(VDSO_CLOCKS >> clock & 1) || !arg(1) || !read_clock(clock)))
		return false;
	return_time(arg(1), block->Now[1]);
	return true;
}

static inline bool vdso_gettimeofday(void) {
	if (!arg(0) || arg(1) || !read_clock(CLOCK_REALTIME))
		return false;
	return_time(arg(0), (uint32_t)block->Now[1] / 1000);
	return true;
}

static inline bool vdso_time(void) {
	if (!read_clock(CLOCK_REALTIME_COARSE))
		return false;
	block->Result = block->Now[0];
	if (arg(0))
		PROGRAM(unaligned_word, arg(0)) = block->Result;
	return true;
}
