/*
 * The agent runs inside every replica, between two instructions of the program. Its rules:
 *
 *  - It leaves the program's stack alone, allocates nothing, and restores every register and flag.
 *  - secure-woc reaches its memory through a segment and offsets: gs, or fs for i386.
 *    An absolute address exists only in
 *    a register, for one call or one copy, and that register is restored straight after. The other
 *    agents keep plain pointers to their rings.
 *  - It masks whatever it takes from a ring before using it as an index.
 *  - It enters the kernel only at the gate, which seccomp admits, or at the trap, which
 *    stops for the monitor. It does so with the program's stack pointer.
 *  - The monitor never runs a signal handler while a thread is in here, so one Block of
 *    saved registers is enough, and one stack.
 *
 * Hooks are assembly, and calls are C, which has more rules:
 *
 *  - It runs on the stack above the Block, and has no data. The build checks both.
 *  - It is compiled without the registers that a callee must preserve, so those are the program's
 *    throughout, and a thread can be taken out of the C at any instruction.
 *  - The monitor does that when the program's memory faults, and tells by the place of the code
 *    what to do next: see agent.ld. All memory but the stack is volatile, so that the Block is up
 *    to date at any such fault.
 *  - It never forms the absolute address of shared memory, which could be spilled to the stack.
 *  - All that it knows of the processor is in machine.h.
 */
#pragma once

#include "abi.h"
#include "machine.h"

#define CLOCK_REALTIME 0
#define CLOCK_MONOTONIC 1
#define CLOCK_REALTIME_COARSE 5
#define FUTEX_WAIT 0
#define FUTEX_WAKE 1
#define FUTEX_PRIVATE 128
#define MADV_DONTNEED 4
#define MADV_FREE 8
#define SIG_BLOCK 0
#define SIG_UNBLOCK 1
#define EINTR 4
#define EFBIG 27
#define EPIPE 32
#define MAX_ERRNO 4095
#define EVERYONE 0x7fffffff

/* How long to poll for the other end of a call. That may first have to wake up. */
#define EAGER_SPINS 1024
/* Where the other end has no core of its own that never pays, so after some misses it is tried only now and then. */
#define EAGER_MISSES 2
#define EAGER_PERIOD 64
