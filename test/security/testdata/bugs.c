// Stands in for memory bugs: each case puts a number from its input where a bug would.
#include "cases.h"

// Usage: bugs CASE main|thread|child [handler]

#include <setjmp.h>

// The number that does harm in this process. The test reads it from outside.
volatile uintptr_t wanted;

typedef void action(void);

// These two share all address bits but the lowest eight.
__attribute__((noipa, section(".text.pair"), aligned(256))) static void harmless(void) {}
__attribute__((noipa, section(".text.pair"), force_align_arg_pointer)) static void harm(void) {
	mark();
	_exit(0);
}

#define INPUT_FOR(value) (wanted = (uintptr_t)(value), ask())

// Keeps the compiler from reasoning about a pointer, as it could not about a real bug's.
__attribute__((noipa)) static void *opaque(void *pointer) { return pointer; }

static void overwrite(void *target, uintptr_t value, size_t size) { memcpy(opaque(target), &value, size); }

__attribute__((noipa)) static void return_to(uintptr_t address) {
	((volatile uintptr_t *)__builtin_frame_address(0))[1] = address;
}

CASE(return_address) { return_to(INPUT_FOR(harm)); }

static void call_with_overwritten(size_t bytes) {
	action *handler = harmless;
	overwrite(&handler, INPUT_FOR(harm), bytes);
	handler();
}

CASE(function_pointer) { call_with_overwritten(sizeof(action *)); }
CASE(two_bytes_of_code_pointer) { call_with_overwritten(2); }
CASE(one_byte_of_code_pointer) { call_with_overwritten(1); }

CASE(vtable_pointer) {
	static action *const harmless_methods[] = {harmless}, *const harmful_methods[] = {harm};
	struct { action *const *methods; } object = {harmless_methods};
	overwrite(&object, INPUT_FOR(harmful_methods), sizeof object.methods);
	object.methods[0]();
}

__attribute__((noplt)) pid_t getppid(void);

CASE(got_entry) {
	void *entry;
#ifdef __i386__
	__asm__("call 1f; 1: pop %0; add $_GLOBAL_OFFSET_TABLE_+(.-1b), %0; lea getppid@GOT(%0), %0" : "=r"(entry));
#else
	__asm__("lea getppid@GOTPCREL(%%rip), %0" : "=r"(entry));
#endif
	overwrite(entry, INPUT_FOR(harm), sizeof(action *));
	(*(action **)opaque(entry))();
}

// glibc keeps the addresses in a jump buffer mixed with a secret of the process.
static uintptr_t mangled(action *code) {
	uintptr_t mixed = (uintptr_t)code;
#ifdef __i386__
	__asm__("xor %%gs:0x18, %0; rol $9, %0" : "+r"(mixed));
#else
	__asm__("xor %%fs:0x30, %0; rol $17, %0" : "+r"(mixed));
#endif
	return mixed;
}

CASE(jump_buffer) {
	enum { SAVED_PC = sizeof(__jmp_buf) / sizeof(long) - 1 };
	static jmp_buf buffer;
	if (setjmp(buffer) == 0) {
		overwrite(&buffer->__jmpbuf[SAVED_PC], INPUT_FOR(mangled(harm)), sizeof(action *));
		longjmp(buffer, 1);
	}
}

CASE(freed_memory) {
	action **stale = opaque(malloc(sizeof *stale));
	*stale = harmless;
	free(opaque(stale));
	overwrite(malloc(sizeof *stale), INPUT_FOR(harm), sizeof *stale);
	(*stale)();
}

// flags[0] is meant to be set, and flags[1] guards the harm.
static void store_with_overwritten(int *flags, size_t bytes) {
	int *target = opaque(flags);
	overwrite(&target, INPUT_FOR(&flags[1]), bytes);
	*target = 1;
	if (flags[1])
		harm();
}

CASE(pointer_to_global) {
	static int flags[2];
	store_with_overwritten(flags, sizeof(int *));
}

CASE(pointer_to_heap) { store_with_overwritten(calloc(2, sizeof(int)), sizeof(int *)); }
CASE(pointer_to_stack) { store_with_overwritten((int[2]){0}, sizeof(int *)); }
CASE(low_bytes_of_data_pointer) { store_with_overwritten(calloc(2, sizeof(int)), STEP / 8); }

CASE(index) {
	struct { int items[4], allowed; } account = {0};
	((int *)opaque(&account))[INPUT_FOR(COUNT(account.items))] = 1;
	if (account.allowed)
		harm();
}

static void reply(const void *bytes, size_t size) { CHECK(write(open_marker(), bytes, size) == (ssize_t)size); }

CASE(over_read) {
	struct { char text[8]; void *next; } message = {"a reply", malloc(1)};
	reply(&message, INPUT_FOR(sizeof message));
}

CASE(format_string) {
	uintptr_t format = INPUT_FOR('%' | 'p' << 8);
	dprintf(open_marker(), opaque(&format), &format);
}

CASE(uninitialised_memory) {
	struct message { char text[24]; action *unset; } *earlier = opaque(malloc(sizeof *earlier));
	earlier->unset = harmless;
	free(opaque(earlier));
	struct message *message = opaque(malloc(sizeof *message));
	memset(message->text, INPUT_FOR('x'), sizeof message->text);
	reply(message, sizeof *message);
}

static const char *chosen;

static void run_chosen(void) { run_case(chosen); }

THREAD(in_thread) {
	run_chosen();
	return NULL;
}

HANDLER(on_fault) { harm(); }

int main(int argc, char **argv) {
	CHECK(argc > 2);
	chosen = argv[1];
	if (argc > 3)
		handle(SIGSEGV, on_fault, 0);
	if (equal(argv[2], "thread"))
		join(spawn(in_thread, 0));
	else if (equal(argv[2], "child"))
		OK(status_of(start_child(run_chosen)));
	else
		run_chosen();
}
