/* The leader's side of a script: it logs, and makes the call. */
#include "script.h"
#include "time.h"

/* Followers last read the lines ahead. The next locked op would wait for this core to win them back. */
#define PREFETCH_DISTANCE 512

#define FOR_EACH_CURSOR(cursor) \
	for (OWN struct Cursor *cursor = at_offset(block->Links.Cursor); (signed_word)(word)cursor <= block->Links.LastCursor; \
	     cursor += CursorsSize / sizeof(struct Cursor))

static inline void wake_followers(void) { futex(&header()->Head, FUTEX_WAKE, EVERYONE); }

/* Lets the followers see what has been logged. */
static inline void publish(void) {
	uint64_t position = block->Position, news = position - block->Shown;
	header()->Head = block->Shown = position;
	FOR_EACH_CURSOR(cursor) {
		if (unlikely(position - cursor->Want < news)) {
			wake_followers();
			return;
		}
	}
}

static inline void make_room(void) {
	if (unlikely(block->Position >= block->Limit)) {
		publish();
		await_room();
	}
}

static inline void check_word(uint32_t value) {
	uint64_t position = block->Position;
	OWN uint64_t *record = in_ring(position);
	*record = (uint64_t)block->Site << SiteShift | value;
	prefetch_for_writing(record, PREFETCH_DISTANCE);
	block->Position = position + RecordSize;
}

static inline uint32_t share_word(uint32_t leaders) {
	check_word(leaders);
	return leaders;
}

static inline void check_chunk(word at, word size) {
	uint64_t position = block->Position;
	copy_in(in_ring(position), at, size);
	block->Position = position + whole_words(size);
}

static inline void share_chunk(word at, word size) { check_chunk(at, size); }

static bool polls_until_caught_up(OWN struct Cursor *cursor) {
	uint32_t misses = block->Misses++;
	if (misses >= EAGER_MISSES && misses % EAGER_PERIOD)
		return false;
	for (int spins = EAGER_SPINS; spins; spins--) {
		pause();
		if (cursor->Tail == block->Position) {
			block->Misses = 0;
			return true;
		}
	}
	return false;
}

static void sleep_until_caught_up(OWN struct Cursor *cursor) {
	for (;;) {
		STORE_FENCED(header()->Waiting, true);
		uint64_t tail = cursor->Tail;
		if (tail == block->Position)
			break;
		futex_wait_for_ring(&cursor->Tail, tail);
	}
	header()->Waiting = false;
}

/* Waits until every follower has checked all that has been logged. */
static bool meet(void) {
	check_word(0);
	STORE_FENCED(header()->Head, block->Shown = block->Position);
	FOR_EACH_CURSOR(cursor) {
		/* Even a follower that only naps must be woken. */
		if (cursor->Asleep)
			wake_followers();
		if (!polls_until_caught_up(cursor))
			sleep_until_caught_up(cursor);
	}
	FOR_EACH_CURSOR(cursor) {
		if (unlikely(cursor->Objection == objection()))
			return false;
	}
	return true;
}

static inline bool invoke(word number, word second, bool sends_all) {
	signed_word result = call_at_gate(number, second);
	block->Result = result;
	/* Only the monitor can tell whether the write would have been short natively. */
	if (sends_all && result > 0 && (word)result < block->Left) {
		block->Sent = result;
		return false;
	}
	/* These come with a signal, which the monitor must deliver before the call returns. */
	return result != -EINTR && result != -EPIPE && result != -EFBIG;
}

static inline bool make_call(const struct Step *step) {
	uint8_t action = step->Action;
	if ((action == StepClockGettime && vdso_clock_gettime()) || (action == StepGettimeofday && vdso_gettimeofday()) ||
	    (action == StepTime && vdso_time()))
		return true;
	return action == StepWithoutPath ? invoke(step->Value, arg(2), false) : invoke(block->RAX, arg(1), action == StepSend);
}

/* The script's loop over the new set has left a copy of it in the Block. */
static void note_mask(void) {
	if (!arg(1))
		return;
	uint32_t how = arg(0);
	uint64_t set = block->Structure[0], old = mailbox()->Mask;
	mailbox()->Mask = how == SIG_BLOCK ? old | set : how == SIG_UNBLOCK ? old & ~set : set;
}

/* The monitor counts sync ops by the records that belong to no call. */
static inline void publish_call(void) {
	publish();
	header()->CallBytes += block->Position - block->Begun;
}

void leader_abandon(void) {
	publish_call();
	post_call();
}

void leader_call(void) {
	if (unlikely(!begin_call()))
		return leave_call();
	const struct Step *steps = find_steps();
	if (!steps)
		return post_call();
	if (unlikely(block->Attention))
		return leave_call();
	block->Shown = block->Position;
	block->Left = 0;
	make_room();
	if (unlikely(!run_script(steps)))
		return leader_abandon();
	publish_call();
	header()->Calls++;
	end_call();
}
