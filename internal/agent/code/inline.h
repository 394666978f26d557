/* The buffers of a posted call, which travel in the thread's Exchange if it has one. */
#pragma once

#include "block.h"

/* Hands over what the call reads, and makes sure that results can be stored. */
void offer_inline(void);

/* Stores the results that the monitor has left. */
void accept_inline(void);

/* Where a follower's next entry starts in its journal. */
static inline word journal_place(void) { return min(mailbox()->Replayed, JournalSize - sizeof(struct Entry)); }

static inline OWN const struct Entry *entry_at(word place) { return (OWN const void *)(exchange()->Journal + place); }

/* Completes a follower's call from the next entry of its journal, or reports that it is not for this call. */
bool replay_entry(void);
