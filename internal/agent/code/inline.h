/* The start of a posted call's buffer travels in the mailbox. A thread that faults on it stops for its call. */
#pragma once

#include "block.h"

/* Returns how many of the mailbox's bytes stand for the buffer. */
word offer_inline(void);

/* Stores what the monitor has put there, if the call receives. */
void accept_inline(void);
