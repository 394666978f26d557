// <stdatomic.h> on every kind of operand. See builtins.c for the functions named op_*.
#include "../../testdata/check.h"

#include <stdatomic.h>
#include <stdbool.h>

#define OP __attribute__((noinline))

enum colour { RED, GREEN };
struct pair {
	int a, b;
};

#define TYPE(name, type, ...) \
	OP type op_load_##name(_Atomic(type) *p) { return atomic_load_explicit(p, memory_order_acquire); } \
	OP void op_store_##name(_Atomic(type) *p, type v) { atomic_store_explicit(p, v, memory_order_release); } \
	static void check_##name(void) { \
		static _Atomic(type) cell; \
		type in = __VA_ARGS__; \
		op_store_##name(&cell, in); \
		type out = op_load_##name(&cell); \
		OK(memcmp(&in, &out, sizeof in)); \
		atomic_store(&cell, out); \
		out = atomic_load(&cell); \
		OK(memcmp(&in, &out, sizeof in)); \
	}

TYPE(boolean, bool, true)
TYPE(half, short, -2)
TYPE(colour, enum colour, GREEN)
TYPE(pointer, FILE *, stdout)
TYPE(single, float, 0.5f)
TYPE(real, double, 1e100)
TYPE(pair, struct pair, {-1, 2})

OP void op_clear(atomic_flag *flag) { atomic_flag_clear_explicit(flag, memory_order_release); }
OP int op_add_nothing(atomic_int *p) { return atomic_fetch_add_explicit(p, 0, memory_order_relaxed); }

// An inline function with external linkage may use nothing static.
inline int peek(atomic_int *p) { return atomic_load(p); }
extern int peek(atomic_int *p);

// With --gc-sections this links only if its mark does not keep it alive.
#ifdef COLLECTED
extern atomic_int undefined;
int unused(void) { return atomic_load(&undefined); }
#endif

int main(void) {
	check_boolean(), check_half(), check_colour(), check_pointer(), check_single(), check_real(), check_pair();
	atomic_flag flag = ATOMIC_FLAG_INIT;
	CHECK(!atomic_flag_test_and_set(&flag));
	op_clear(&flag);
	CHECK(!atomic_flag_test_and_set(&flag));
	static _Thread_local atomic_int count;
	atomic_init(&count, 3);
	CHECK(op_add_nothing(&count) == 3 && peek(&count) == 3 && atomic_load(&count) == 3);
	puts("ok");
	return 0;
}
