/*
 * Runs the script of a call that is made in process. The leader logs the arguments, makes the call,
 * logs its results and runs on. Followers take the same steps to check the first and store the second.
 *
 * Whatever cannot be done here is left to the monitor, at any step. The leader decides: a follower
 * that finds no record, and the leader at a rendezvous, goes there too. So does a thread that meets a
 * bad pointer.
 */
#pragma once

#include "bytes.h"
#include "call.h"
#include "routines.h"

/* leader.c and follower.c each define their side of these. */
static inline void check_word(uint32_t value);
static inline uint32_t share_word(uint32_t leaders);
static inline void check_chunk(word at, word size);
static inline void share_chunk(word at, word size);
/* Comes before each chunk, and before each further round of a loop. */
static inline void make_room(void);
/* Reports whether the bytes of an output agree. Only the monitor knows whether they must. */
static bool meet(void);
/* Leaves the leader's result in Block.Result, or returns false to give the call to the monitor. */
static inline bool make_call(const struct Step *step);
static void note_mask(void);

/* What a follower puts in its cursor if it objects to the current call. */
static inline uint64_t objection(void) { return block->Begun + 1; }

static inline uint32_t bits_at(uint8_t field) { return *(OWN uint32_t *)at_offset(field); }

static inline word pointer_at(uint8_t field) { return *(OWN program_word *)at_offset(field); }

static inline word count_of(const struct Step *step, word otherwise) { return step->Count ? bits_at(step->Count) : otherwise; }

/* A chunk ends at a multiple of ChunkSize, so it neither wraps around the ring nor passes the end of a lap. */
static inline word next_chunk(word size) { return min(size, ChunkSize - block->Position % ChunkSize); }

static inline void check_bytes(const struct Step *step) {
	word at = pointer_at(step->Field), size = at ? count_of(step, step->Value) : 0;
	block->Left += size;
	for (word chunk; size; at += chunk, size -= chunk) {
		make_room();
		check_chunk(at, chunk = next_chunk(size));
	}
}

static inline void share_bytes(const struct Step *step) {
	word at = pointer_at(step->Field), size = at ? count_of(step, step->Value) : 0;
	if (step->Action == StepStoreResult) {
		size = min(size, block->Left);
		block->Left -= size;
	}
	at += step->Offset;
	for (word chunk; size; at += chunk, size -= chunk) {
		make_room();
		share_chunk(at, chunk = next_chunk(size));
	}
}

/* Steps look at a copy, so that what they check is what they use. */
static inline void load_structure(word at, word size) {
	block->Address = at;
	for (word i = 0; i < size; i += sizeof(word))
		*(OWN word *)at_offset(Block_Structure + i) = PROGRAM(unaligned_word, at + i);
}

/* These two return the step after which the script goes on. The first gives null for a loop that is too long. */
static inline const struct Step *begin_loop(const struct Step *step) {
	word at = pointer_at(step->Field), rounds = count_of(step, 1);
	if (!at || !rounds)
		return step + step->Offset;
	if (rounds > MaxRounds)
		return NULL;
	block->Rounds = rounds;
	load_structure(at, step->Value);
	return step;
}

static inline const struct Step *repeat_loop(const struct Step *step) {
	if (!--block->Rounds)
		return step;
	make_room();
	load_structure(block->Address + step->Value, step->Value);
	return step - step->Offset;
}

/* Reports whether the call has succeeded. If not, it has stored nothing. */
static inline bool share_result(void) {
	uint64_t result = block->Result;
	uint64_t low = share_word(result), high = share_word(result >> 32);
	block->Left = block->Result = result = high << 32 | low;
	return result < (uint64_t)-MAX_ERRNO;
}

/* Reports whether the call has been made. If not, it is the monitor's. */
static inline bool run_script(const struct Step *step) {
	for (;; step++) {
		switch (__builtin_expect(step->Action, StepValue)) {
		case StepValue:
			check_word(bits_at(step->Field) & step->Value);
			break;
		case StepNull:
			check_word(pointer_at(step->Field) != 0);
			break;
		case StepCompare:
			check_bytes(step);
			break;
		case StepStore:
		case StepStoreResult:
			share_bytes(step);
			break;
		case StepRequireZero:
			if (bits_at(step->Field) & step->Value)
				return false;
			break;
		case StepRequireEmpty:
			if (PROGRAM(uint8_t, pointer_at(step->Field)))
				return false;
			break;
		case StepSkipIfSet:
			step += (bits_at(step->Field) & step->Value) != 0;
			break;
		case StepSkipIfNull:
			step += pointer_at(step->Field) == 0;
			break;
		case StepLoop:
			if (!(step = begin_loop(step)))
				return false;
			break;
		case StepRepeat:
			step = repeat_loop(step);
			break;
		case StepMeet:
			if (!meet())
				return false;
			break;
		case StepInvoke:
		case StepSend:
		case StepWithoutPath:
		case StepClockGettime:
		case StepGettimeofday:
		case StepTime:
			if (!make_call(step))
				return false;
			if (!share_result())
				return true;
			break;
		case StepMask:
			note_mask();
			break;
		case StepSignals:
			block->Signalled = share_word(block->Attention);
			break;
		case StepEnd:
			return true;
		}
	}
}

/* Returns from a call that has been made, by way of the monitor if a signal has come meanwhile. */
static inline void end_call(void) {
	complete_call(block->Result);
	if (unlikely(block->Signalled)) {
		block->Signalled = block->Eager = false;
		trap_in_call(TrapAfterCall);
	}
	leave_call();
}
