// Operands that no MOV can reach, which libatomic serves. One thread counts in each, and the
// others record the values that they see.
#include "../../testdata/threads/schedule.h"

#include <stdatomic.h>

#define CELL(size) \
	struct value##size { \
		unsigned char bytes[size]; \
	}; \
	static _Atomic struct value##size cell##size; \
	static void put##size(int count) { \
		struct value##size value; \
		memset(&value, count, size); \
		atomic_store_explicit(&cell##size, value, memory_order_release); \
	} \
	static int get##size(void) { \
		struct value##size value = atomic_load_explicit(&cell##size, memory_order_acquire); \
		CHECK(value.bytes[0] == value.bytes[size - 1]); \
		return value.bytes[0]; \
	}

CELL(3)
CELL(16)
CELL(40)

static void step(int id, int round) {
	if (id == 0)
		put3(round), put16(round), put40(round);
	else
		log_event(get3() + get16() + get40());
}

int main(void) {
	race(ROUNDS, step);
	return finish(&journal, (THREADS - 1) * ROUNDS);
}
