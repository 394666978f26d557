// Every atomic builtin on every kind of operand. Each function named op_* makes one access to an
// object that it knows nothing about, so only a mark or a locked instruction can make it a site.
#include "../../testdata/check.h"

#include <stdbool.h>

#define OP __attribute__((noinline))

enum colour { RED, GREEN = 70000 };
struct pair {
	short a, b;
} __attribute__((aligned(4)));
typedef const char *text;

#define GENERIC(name, type, value) \
	OP void op_load_##name(const type *p, type *out) { __atomic_load(p, out, __ATOMIC_ACQUIRE); } \
	OP void op_store_##name(volatile type *p, type *in) { __atomic_store(p, in, __ATOMIC_RELEASE); } \
	static void generic_##name(void) { \
		type cells[3], in = value, out, untouched; \
		memset(cells, 0x55, sizeof cells); \
		memset(&untouched, 0x55, sizeof untouched); \
		op_store_##name(&cells[1], &in); \
		op_load_##name(&cells[1], &out); \
		OK(memcmp(&in, &out, sizeof in)); \
		OK(memcmp(&cells[0], &untouched, sizeof in) || memcmp(&cells[2], &untouched, sizeof in)); \
	}

#define SCALAR(name, type, value) \
	GENERIC(name, type, value) \
	OP type op_load_n_##name(const volatile type *p) { return __atomic_load_n(p, __ATOMIC_RELAXED); } \
	OP void op_store_n_##name(type *p, type v, int order) { __atomic_store_n(p, v, order); } \
	OP void op_exchange_##name(type *p, type v) { (void)__atomic_exchange_n(p, v, __ATOMIC_RELEASE); } \
	static void scalar_##name(void) { \
		type cell; \
		generic_##name(); \
		op_store_n_##name(&cell, value, __ATOMIC_RELEASE); \
		CHECK(op_load_n_##name(&cell) == value); \
		op_exchange_##name(&cell, (type)0); \
		CHECK(op_load_n_##name(&cell) == (type)0); \
		op_store_n_##name(&cell, value, __ATOMIC_SEQ_CST); \
		CHECK(cell == value); \
	}

static const char greeting[] = "hello";
static const struct pair couple = {-3, 4};

SCALAR(boolean, bool, true)
SCALAR(byte, signed char, -7)
SCALAR(half, short, -300)
SCALAR(word, unsigned, 0xfedcba98u)
SCALAR(wide, int64_t, -0x123456789abcdef)
SCALAR(colour, enum colour, GREEN)
SCALAR(pointer, text, &greeting[1])
GENERIC(single, float, 1.5f)
GENERIC(real, double, -2.25)
GENERIC(pair, struct pair, couple)

OP void op_clear(bool *p) { __atomic_clear(p, __ATOMIC_RELEASE); }
OP void op_set(bool *p) { (void)__atomic_test_and_set(p, __ATOMIC_RELAXED); }
OP void op_release(long *p) { __sync_lock_release(p); }
OP long op_add_nothing(long *p) { return __atomic_fetch_add(p, 0, __ATOMIC_ACQUIRE); }
OP long op_or_nothing(long *p) { return __atomic_or_fetch(p, 0, __ATOMIC_RELAXED); }
OP void op_and_nothing(long *p) { __atomic_fetch_and(p, 0, __ATOMIC_RELEASE); }
OP long op_sync_add_nothing(long *p) { return __sync_fetch_and_add(p, 0); }

// Arguments are evaluated once, and may hold other atomic operations.
static void arguments(void) {
	int cells[2] = {1, 0}, *next = cells, *chain = cells, orders = 0;
	__atomic_store_n(next++, 5, (orders++, __ATOMIC_RELEASE));
	CHECK(next == cells + 1 && orders == 1);
	__atomic_store_n(&cells[1], __atomic_load_n(__atomic_load_n(&chain, __ATOMIC_CONSUME), __ATOMIC_SEQ_CST) + 1, __ATOMIC_RELAXED);
	CHECK(__atomic_load_n(next--, __ATOMIC_ACQUIRE) == 6 && __atomic_load_n(cells, __ATOMIC_RELAXED) == 5 && next == cells);
	__atomic_store_n(&chain, NULL, __ATOMIC_RELEASE);
	CHECK(!chain);
}

int main(void) {
	scalar_boolean(), scalar_byte(), scalar_half(), scalar_word(), scalar_wide(), scalar_colour(), scalar_pointer();
	generic_single(), generic_real(), generic_pair();
	arguments();

	bool flag = false;
	op_set(&flag);
	CHECK(flag);
	op_clear(&flag);
	CHECK(!flag);

	long word = -1;
	CHECK(op_add_nothing(&word) == -1 && op_or_nothing(&word) == -1 && op_sync_add_nothing(&word) == -1);
	op_release(&word);
	CHECK(word == 0);
	word = 9;
	op_and_nothing(&word);
	CHECK(word == 0);
	puts("ok");
	return 0;
}
