/* What the assembly does for the C. */
#pragma once

#include "block.h"

/* Leader: raises Block.Limit above its position, sleeping until the followers allow that. */
__attribute__((cold)) void await_room(void);

/* Follower: the same for records. If the leader is at a rendezvous, it abandons the call instead of returning. */
__attribute__((cold)) void await_records(void);

/* Follower: tells the leader that it has finished a lap. */
__attribute__((cold)) void report_lap(void);

__attribute__((cold)) void futex(OWN const void *place, int command, uint32_t value);

/* Sleeps while the place holds the value, but no longer than a leader may wait for its ring. */
__attribute__((cold)) void futex_wait_for_ring(OWN const void *place, uint32_t value);

void yield(void);

/* Makes a call at the gate that concerns memory, but no file. */
signed_word call_for_memory(word at, word size, word third, word fourth, word number);

/*
 * Leader: makes a call at the gate, with the program's arguments but for the second. If the monitor
 * wants the thread, it abandons the call instead of returning.
 */
signed_word call_at_gate(word number, word second);

/* Goes back to the program. It is not marked as never returning, so that gcc jumps to it. */
void leave_call(void);

/* Stops for the monitor, with the program's registers. */
__attribute__((cold)) _Noreturn void trap_in_call(uint32_t reason);
