/* Moves bytes between the program's memory and the agent's. Any access to the former may fault. */
#pragma once

#include "block.h"

/* A bulk copy is slow to start. */
#define BULK_SIZE 128

#define PROGRAM(type, address) (*(volatile type *)(address))

static inline void copy_in(OWN uint8_t *to, word from, word size) {
	if (size > BULK_SIZE) {
		bulk_copy_in(to, from, size, block->Links.Base);
		return;
	}
	word i = 0;
	for (; i + sizeof(word) <= size; i += sizeof(word))
		*(OWN unaligned_word *)(to + i) = PROGRAM(unaligned_word, from + i);
	for (; i < size; i++)
		to[i] = PROGRAM(uint8_t, from + i);
}

static inline void copy_out(word to, OWN const uint8_t *from, word size) {
	if (size > BULK_SIZE) {
		bulk_copy_out(to, from, size, block->Links.Base);
		return;
	}
	word i = 0;
	for (; i + sizeof(word) <= size; i += sizeof(word))
		PROGRAM(unaligned_word, to + i) = *(OWN const unaligned_word *)(from + i);
	for (; i < size; i++)
		PROGRAM(uint8_t, to + i) = from[i];
}

static inline bool same_bytes(word program, OWN const uint8_t *own, word size) {
	word i = 0;
	for (; i + sizeof(word) <= size; i += sizeof(word))
		if (PROGRAM(unaligned_word, program + i) != *(OWN const unaligned_word *)(own + i))
			return false;
	for (; i < size; i++)
		if (PROGRAM(uint8_t, program + i) != own[i])
			return false;
	return true;
}
