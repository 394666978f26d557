// Keeps a follower behind its leader.
#pragma once

#include "cases.h"

static volatile char leash[] = "the follower waits";

// Computes until the test changes the leash.
static inline void stay_behind_if(int is_late) {
	while (is_late && *leash)
		continue;
}
