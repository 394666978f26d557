/* A follower's side of a script: it replays the leader's log. Every size and address is its own. */
#include "script.h"

static inline OWN struct Cursor *cursor(void) { return at_offset(block->Links.Cursor); }

static inline void make_room(void) {}

/* Waits for the next record. The leader publishes only whole chunks, so that will do for one of those too. */
static inline OWN void *next_record(void) {
	while (unlikely(block->Position >= block->Limit))
		await_records();
	return in_ring(block->Position);
}

static inline void consume(word size) {
	uint64_t position = block->Position + size;
	cursor()->Tail = block->Position = position;
	if (unlikely(position % LapSize == 0))
		report_lap();
}

static inline uint32_t leaders_word(void) {
	uint64_t record = *(OWN uint64_t *)next_record();
	if (record >> SiteShift != block->Site)
		trap_in_call(TrapWrongSite);
	return record;
}

static inline void check_word(uint32_t value) {
	if (leaders_word() != value)
		trap_in_call(TrapWrongCall);
	consume(RecordSize);
}

static inline uint32_t share_word(uint32_t own __attribute__((unused))) {
	uint32_t value = leaders_word();
	consume(RecordSize);
	return value;
}

static inline void check_chunk(word at, word size) {
	if (!same_bytes(at, next_record(), size))
		cursor()->Objection = objection();
	consume(whole_words(size));
}

static inline void share_chunk(word at, word size) {
	copy_out(at, next_record(), size);
	consume(whole_words(size));
}

static bool meet(void) {
	check_word(0);
	/* Either the leader sees the new tail before it sleeps, or this sees that it sleeps. */
	fence();
	if (header()->Waiting)
		futex(&cursor()->Tail, FUTEX_WAKE, 1);
	return cursor()->Objection != objection();
}

static inline bool make_call(const struct Step *step __attribute__((unused))) {
	/* The leader waits for no verdict on a call that is no output. */
	if (unlikely(cursor()->Objection == objection()))
		trap_in_call(TrapWrongCall);
	return true;
}

static void note_mask(void) {}

void follower_call(void) {
	if (unlikely(!begin_call()))
		return leave_call();
	const struct Step *steps = find_steps();
	if (steps && run_script(steps))
		end_call();
	else
		post_call();
}
