/* The call that a thread has brought to the agent: how it begins, which script it has, and how it ends. */
#pragma once

#include <stddef.h>

#include "block.h"

extern const struct Index script_index __attribute__((visibility("hidden")));

/* Gives the call to the monitor, through the mailbox if it can, and leaves the agent. */
void post_call(void);

#ifdef SYS_socketcall
/* Has the thread ask for the inner call. If that faults, it still asks for the wrapper. */
static inline void open_socketcall(void) {
	if (arg(0) >= MaxWrapped || !script_index.Wrapped[arg(0)].Words)
		return;
	const struct Wrapped *inner = &script_index.Wrapped[arg(0)];
	word at = arg(1);
	for (word i = 0; i < sizeof block->Args / sizeof block->Args[0]; i++)
		block->Args[i] = i < inner->Words ? ((volatile program_word *)at)[i] : 0;
	block->RAX = inner->Number;
}
#endif

/* Reports whether the index has the call. If not, it must stop for the monitor. */
static inline bool begin_call(void) {
	block->Begun = block->Position;
	block->InCall = true;
#ifdef SYS_socketcall
	if (block->RAX == SYS_socketcall)
		open_socketcall();
#endif
	return block->RAX < CallLimit;
}

/* Makes a result the outcome of the program's instruction, and moves past it. */
static inline void complete_call(uint64_t result) {
	block->InCall = false;
	block->RAX = result;
	block->Back += SYSCALL_SIZE;
#ifndef FOR_I386
	block->RCX += SYSCALL_SIZE;
#endif
}

static inline const struct Step *steps_of(const struct Script *script) { return (const struct Step *)(script + 1); }

/* Returns the first step of the call's script, or null if it may not be made in process. */
static inline const struct Step *find_steps(void) {
	word number = block->RAX;
	const struct Script *script = (const void *)((word)&script_index + script_index.Scripts[number]);
	for (; likely(script->Number == number); script = (const void *)(steps_of(script) + script->Steps)) {
		if (unlikely((arg(script->CommandArg) & script->CommandMask) != script->Command))
			continue;
		if (unlikely(!(script->Kind & mailbox()->Allowed)))
			break;
		block->Eager = script->Eager;
		return steps_of(script);
	}
	return NULL;
}
