/* A thread's memory, as its Block leads to it. */
#pragma once

#include <stdbool.h>

#include "agent.h"

#define likely(condition) __builtin_expect(!!(condition), 1)
#define unlikely(condition) __builtin_expect(!!(condition), 0)

#define block ((OWN struct Block *)0)

static inline OWN void *at_offset(int64_t offset) { return (OWN void *)(word)offset; }

static inline OWN struct Header *header(void) { return at_offset(block->Links.Ring); }

static inline OWN struct Mailbox *mailbox(void) { return at_offset(block->Links.Mailbox); }

/* Only if Links.Exchange is not zero. */
static inline OWN struct Exchange *exchange(void) { return at_offset(block->Links.Exchange); }

/* The place in the ring for a position. */
static inline OWN void *in_ring(uint64_t position) {
	return at_offset(block->Links.Ring + HeaderSize + (position & (RingSize - RecordSize)));
}

static inline word arg(int n) { return block->Args[n]; }

static inline word min(word a, word b) { return a < b ? a : b; }

static inline word whole_words(word size) { return (size + sizeof(uint64_t) - 1) & -sizeof(uint64_t); }
