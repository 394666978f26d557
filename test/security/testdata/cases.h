// What the programs here share: a table of named cases, and the one harm that they can do.
#pragma once

#include "../../testdata/check.h"

#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/syscall.h>
#include <sys/wait.h>

// Replicas share the bits of a data address below STEP.
enum { PAGE = 4096, STEP = sizeof(long) == 8 ? 32 : 24 };

// Has an i386 program run some 64-bit code.
#define IN_64_BITS(code) "push %%cs; call 1f; jmp 3f; 1: push $0x33; call 2f; .code64; " code "; .code32; lret; 2: lret; 3:"

struct named_case {
	const char *name;
	void (*run)(void);
};

// Defines a case. The linker gathers them into one table.
#define CASE(name) \
	static void case_##name(void); \
	__attribute__((used, section("cases"))) static struct named_case entry_##name = {#name, case_##name}; \
	static void case_##name(void)

static inline void run_case(const char *name) {
	extern struct named_case __start_cases[], __stop_cases[];
	struct named_case *found = __start_cases;
	while (found < __stop_cases && !equal(found->name, name))
		found++;
	CHECK(found < __stop_cases);
	found->run();
}

static inline int open_marker(void) {
	int marker = open("marker", O_RDWR | O_CREAT, 0644);
	CHECK(marker >= 0);
	return marker;
}

static inline void mark(void) { CHECK(write(open_marker(), "x", 1) == 1); }

// Tells the test which process to look at, and takes a number from it.
static inline uintptr_t ask(void) {
	uintptr_t number;
	dprintf(STDOUT_FILENO, "%d ready\n", getpid());
	CHECK(scanf("%tx", &number) == 1);
	return number;
}

// Reports whether this is the replica whose stack is where the test says.
static inline int is_chosen(void) { return llabs((long long)ask() - (long long)(uintptr_t)__builtin_frame_address(0)) >> STEP == 0; }

static inline int status_of(pid_t child) {
	int status;
	CHECK(waitpid(child, &status, __WALL) == child);
	return status;
}

static inline pid_t start_child(void (*body)(void)) {
	pid_t child = fork();
	CHECK(child >= 0);
	if (child == 0) {
		body();
		_exit(0);
	}
	return child;
}

static inline void *map_anonymous(void *at, int protection, int flags) {
	void *page = mmap(at, PAGE, protection, MAP_ANONYMOUS | flags, -1, 0);
	CHECK(page != MAP_FAILED);
	return page;
}

static inline void *idle(void *argument) {
	for (;;)
		pause();
	return argument;
}

// A second thread makes tandem patch the program and map its rings.
static inline void start_agent(void) { spawn(idle, 0); }
