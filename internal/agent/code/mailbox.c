/*
 * Calls for the monitor. Stopping for it costs far more than most calls, so a thread posts the
 * call in its mailbox if it may, and waits there for the answer.
 */
#include "call.h"
#include "inline.h"
#include "routines.h"

/* Between two yields a thread looks at its mailbox this often, and it sleeps after this many. */
#define POLLS 64
#define YIELDS 3
/* It looks this many times as often while its call is being served, and while that is all that it waits for. */
#define SERVED_FACTOR 64
#define ALONE_FACTOR 16

static void post(void) {
	mailbox()->Number = block->RAX;
	for (word i = 0; i < sizeof block->Args / sizeof block->Args[0]; i++)
		mailbox()->Args[i] = block->Args[i];
	if (block->Links.Exchange)
		offer_inline();
	STORE_FENCED(mailbox()->State, MailPosted);
}

static bool is_open(void) { return script_index.Posters[block->RAX] & mailbox()->Open; }

/* The monitor looks once more after it closes a mailbox. Whoever changes the state first has the call. */
static bool takes_back(OWN struct Mailbox *box) { return !is_open() && compare_and_swap(&box->State, MailPosted, MailEmpty); }

/* Returns the state once it is final, or once polling no longer pays. A call that is taken back counts as declined. */
static uint32_t poll(bool alone) {
	OWN struct Mailbox *box = mailbox();
	for (int left = POLLS * SERVED_FACTOR;;) {
		uint32_t state = box->State;
		if (state >= MailAnswered)
			return state;
		if (takes_back(box))
			return MailDeclined;
		if (!box->Spin)
			return state;
		pause();
		left -= state == MailServed ? 1 : alone ? SERVED_FACTOR / ALONE_FACTOR : SERVED_FACTOR;
		if (state == MailClaimed || state == MailParked || left <= 0)
			return state;
	}
}

static void sleep_in(uint32_t state) {
	STORE_FENCED(mailbox()->Asleep, true);
	futex(&mailbox()->State, FUTEX_WAIT, state);
	mailbox()->Asleep = false;
}

static bool is_behind(void) { return block->Links.Exchange && mailbox()->Replayed < mailbox()->Journaled; }

static bool has_input(void) { return is_behind() && entry_at(journal_place())->Number != DeferredWrite; }

static bool is_served_alone(void) { return is_behind() || (script_index.Posters[block->RAX] & ServedAlone && !(mailbox()->Open & FollowerPosts)); }

/* A thread that has kept its core since its last call is ahead of the others. */
static bool is_first(void) { return block->KeptCore && mailbox()->Spin && !is_served_alone(); }

static uint32_t await_reply(void) {
	block->KeptCore = !is_first();
	if (!block->KeptCore)
		yield();
	for (int yields = YIELDS;; block->KeptCore = false) {
		uint32_t state = poll(yields == YIELDS && is_served_alone());
		if (state >= MailAnswered)
			return state;
		/* The monitor or another replica may need this very core. */
		if (mailbox()->Spin && yields && state != MailParked) {
			yields--;
			yield();
		} else {
			sleep_in(state);
		}
	}
}

static bool may_post(void) { return is_open() && !block->Attention; }

/* Returns false if the journal has got an input meanwhile. Either this sees that, or the monitor sees the post. */
static bool post_and_wait(void) {
	OWN struct Mailbox *box = mailbox();
	post();
	if (has_input() && compare_and_swap(&box->State, MailPosted, MailEmpty))
		return false;
	uint32_t reply;
	while ((reply = await_reply()) == MailErrand) {
		box->Outcome = call_for_memory(box->Args[0], box->Args[1], box->Args[2], box->Args[3], box->Number);
		if (!may_post())
			return true;
		post();
	}
	if (reply == MailAnswered) {
		if (block->Links.Exchange)
			accept_inline();
		complete_call(box->Result);
	}
	return true;
}

/*
 * Reports whether the call gives back pages that are the replica's own business. That leaves no record, so it
 * is no place to take a signal. A loop with no other such place must come to the monitor.
 */
static bool is_own_discard(void) {
	uint32_t advice = arg(2);
	return block->RAX == SYS_madvise && mailbox()->Allowed & MayDiscard && block->Position != block->Discarded &&
	       (advice == MADV_DONTNEED || advice == MADV_FREE) &&
	       block->AnonymousStart <= arg(0) && arg(0) < block->AnonymousEnd && arg(1) <= block->AnonymousEnd - arg(0);
}

void post_call(void) {
	block->Signalled = false;
	if (is_own_discard()) {
		block->Discarded = block->Position;
		complete_call(call_for_memory(arg(0), arg(1), arg(2), 0, SYS_madvise));
	} else if (has_input() || (may_post() && !post_and_wait())) {
		block->KeptCore = false;
		replay_entry();
	}
	leave_call();
}
