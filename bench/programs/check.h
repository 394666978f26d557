// What every program here needs: a failed check ends the run, so that it is never counted.
#pragma once
#include <stdio.h>
#include <stdlib.h>

#define CHECK(condition) ((condition) ? (void)0 : fail(__FILE__, __LINE__, #condition))

static inline _Noreturn void fail(const char *file, int line, const char *condition) {
	fprintf(stderr, "%s:%d: failed: %s\n", file, line, condition);
	exit(1);
}
