// `caller SCRIPT MODE` makes each call of a script in a process of its own, and prints what came of it.
//
// MODE is "cold", "hot" (after many other calls, with a second thread) or "probe" (a call that waits is killed).
// A line of the script is: NUMBER VALUE*6 COUNT BUFFER*COUNT.
//   BUFFER: PLACEMENT SIZE FILLED HEX COUNT (OFFSET WIDTH VALUE)*COUNT. Bytes from FILLED on are this replica's filler.
//   VALUE: a letter and a number; see `resolve`.
#include "fixtures.h"

#include <poll.h>
#include <stdbool.h>
#include <sys/wait.h>

enum { MOST_BUFFERS = 16, MOST_LINKS = 16, LARGEST = 2 * PAGE, WARM_UP = 20, PATIENCE_MS = 15 };
enum placement { ORDINARY, UNALIGNED, AT_THE_END, CUT_OFF, READ_ONLY, HALF_READ_ONLY };

struct value {
	char kind;
	long long number;
};

static struct buffer {
	unsigned placement, size, links, offsets[MOST_LINKS], widths[MOST_LINKS];
	struct value values[MOST_LINKS];
	unsigned char content[LARGEST], *at;
} buffers[MOST_BUFFERS];

// Each replica fills with another byte, so that it shows if one gets another's.
enum { FILLERS = 0xa0, FILLER_MASK = 0xf8 };
static unsigned char filler;

static char *rest;

static long long next_number(void) { return strtoll(rest, &rest, 10); }

static struct value next_value(void) {
	char kind = rest[1];
	rest += 2;
	return (struct value){kind, next_number()};
}

static void parse_buffer(struct buffer *b) {
	b->placement = next_number(), b->size = next_number();
	unsigned filled = next_number();
	CHECK(b->size <= LARGEST);
	memset(b->content, filler, b->size);
	rest += 2;
	for (unsigned i = 0; i < filled; i++, rest += 2) {
		char digits[] = {rest[0], rest[1], 0};
		int byte = strtol(digits, NULL, 16);
		b->content[i] = byte == FILLERS ? filler : byte;
	}
	CHECK((b->links = next_number()) <= MOST_LINKS);
	for (unsigned i = 0; i < b->links; i++)
		b->offsets[i] = next_number(), b->widths[i] = next_number(), b->values[i] = next_value();
}

// A buffer lies around the boundary of two stretches of memory.
static unsigned char *boundary_of(const struct buffer *b) {
	return b->at + (b->placement == CUT_OFF || b->placement == HALF_READ_ONLY ? b->size / 2 : b->placement == AT_THE_END ? b->size : 0);
}

static void place(struct buffer *b) {
	unsigned char *boundary = (unsigned char *)map_pages(6) + 3 * PAGE;
	b->at = boundary + (b->placement == UNALIGNED);
	b->at -= b->placement == UNALIGNED ? 0 : boundary_of(b) - b->at;
	memset(boundary - 3 * PAGE, filler, 6 * PAGE);
	memcpy(b->at, b->content, b->size);
}

static void protect(const struct buffer *b) {
	if (b->placement >= AT_THE_END)
		OK(mprotect(boundary_of(b), 3 * PAGE, b->placement >= READ_ONLY ? PROT_READ : PROT_NONE));
}

static long long resolve(struct value v) {
	switch (v.kind) {
	case 'b':
		return (uintptr_t)buffers[v.number].at;
	case 'f':
		return fixture(v.number);
	case 'm':
		return (uintptr_t)region() + v.number;
	}
	return v.number;
}

static char line[4 * MOST_BUFFERS * LARGEST], *end = line;

// Bytes that look like filler are printed as dots. Three in a row of another replica's are printed as they are.
static void show(const unsigned char *bytes, unsigned size) {
	for (unsigned i = 0; i < size; i++) {
		bool is_filler = (bytes[i] & FILLER_MASK) == FILLERS;
		bool is_foreign = is_filler && bytes[i] != filler && i + 2 < size && bytes[i + 1] == bytes[i] && bytes[i + 2] == bytes[i];
		*end++ = is_foreign ? '!' : is_filler ? '.' : "0123456789abcdef"[bytes[i] >> 4];
		*end++ = is_filler ? '.' : "0123456789abcdef"[bytes[i] & 15];
	}
}

static void show_buffer(const struct buffer *b, long result) {
	enum { MARGIN = 8 };
	static unsigned char copy[LARGEST + 2 * MARGIN];
	// After a fault, only the leader has the part that the kernel has written.
	if (result == -EFAULT || (b->placement == CUT_OFF || b->placement == HALF_READ_ONLY))
		return;
	unsigned size = MARGIN + b->size + (b->placement == AT_THE_END ? 0 : MARGIN);
	memcpy(copy, b->at - MARGIN, size);
	for (unsigned i = 0; i < b->links; i++)
		if (b->values[i].kind == 'b' || b->values[i].kind == 'm')
			memset(copy + MARGIN + b->offsets[i], 0, b->widths[i]);
	*end++ = ' ';
	show(copy, size);
}

static long raw_call(long number, const long args[6]) {
#ifdef __i386__
	__asm__ volatile("push %%ebp; mov 20(%%ebx), %%ebp; mov (%%ebx), %%ebx; nopl 0x100(%%eax); int $0x80; pop %%ebp"
	                 : "+a"(number), "+b"(args) : "c"(args[1]), "d"(args[2]), "S"(args[3]), "D"(args[4]) : "memory");
#else
	register long r10 __asm__("r10") = args[3], r8 __asm__("r8") = args[4], r9 __asm__("r9") = args[5];
	__asm__ volatile("nopl 0x100(%%rax); syscall" : "+a"(number) : "D"(args[0]), "S"(args[1]), "d"(args[2]), "r"(r10), "r"(r8), "r"(r9) : "rcx", "r11", "memory");
#endif
	return number;
}

static bool gives_address(long number) {
#ifdef __i386__
	if (number == SYS_mmap2)
		return true;
#endif
	return number == SYS_mmap || number == SYS_mremap || number == SYS_shmat || number == SYS_brk;
}

THREAD(idle) {
	for (;;)
		pause();
	return NULL;
}

// The monitor takes its shortcuts only in a burst of calls.
static void warm_up(long number) {
	bool reads = number == SYS_read || number == SYS_readv || number == SYS_recvfrom; // It reads streams only after more.
	struct stat status;
	for (int i = 0; i < (reads ? 8 * WARM_UP : WARM_UP); i++)
		CHECK(fstat(STDOUT_FILENO, &status) == 0 && fstatfs(STDOUT_FILENO, &(struct statfs){0}) == 0 && close(open(".", O_RDONLY)) == 0);
}

// The report goes through memory, as the call may have closed any descriptor or set any limit.
static char *report;
static volatile bool *has_begun;

static void make_call(bool is_hot) {
	long number = next_number(), args[6];
	struct value given[6];
	for (int i = 0; i < 6; i++)
		given[i] = next_value();
	int count = next_number();
	CHECK(count <= MOST_BUFFERS);
	for (int i = 0; i < count; i++)
		parse_buffer(&buffers[i]), place(&buffers[i]);
	if (is_hot)
		spawn(idle, 0);
	for (struct buffer *b = buffers; b < buffers + count; b++) {
		for (unsigned i = 0; i < b->links; i++)
			memcpy(b->at + b->offsets[i], &(long long){resolve(b->values[i])}, b->widths[i]);
		protect(b);
	}
	for (int i = 0; i < 6; i++)
		args[i] = resolve(given[i]);
	if (is_hot)
		warm_up(number);
	*has_begun = true;
	long result = raw_call(number, args);
	if (gives_address(number) && result != 0 && (unsigned long)result < -4095UL)
		result = 1;
	end += sprintf(end, "%ld", result);
	for (int i = 0; i < count; i++)
		show_buffer(&buffers[i], result);
	memcpy(report, line, end - line + 1);
	_exit(0);
}

static bool is_waiting(pid_t child) {
	char path[32], state = 0;
	sprintf(path, "/proc/%d/stat", child);
	FILE *status = fopen(path, "r");
	CHECK(status && fscanf(status, "%*d (%*[^)]) %c", &state) == 1 && fclose(status) == 0);
	return state == 'S' || state == 'T';
}

// A child that is only slow, on a busy machine, is not killed.
static bool ends_soon(pid_t child) {
	struct pollfd handle = {syscall(SYS_pidfd_open, child, 0), POLLIN, 0};
	bool ended, was_in_call;
	do {
		was_in_call = *has_begun;
		ended = poll(&handle, 1, PATIENCE_MS) == 1;
	} while (!ended && !(was_in_call && is_waiting(child)));
	close(handle.fd);
	return ended || *report || kill(child, SIGKILL) != 0;
}

int main(int argc, char **argv) {
	CHECK(argc == 3);
	filler = FILLERS + (sizeof(long) == 8 ? (uint64_t)(uintptr_t)&argc >> 42 & 7 : (uintptr_t)&argc >> 29);
	FILE *script = fopen(argv[1], "r");
	bool is_hot = equal(argv[2], "hot");
	report = mmap(NULL, sizeof line + 1, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
	CHECK(script && report != MAP_FAILED);
	has_begun = (bool *)report + sizeof line;
	start_loopback();
	setlinebuf(stdout);
	// Each child then starts with its code patched.
	if (is_hot) {
		pthread_t first = spawn(idle, 0);
		OK(pthread_cancel(first));
		join(first);
	}
	for (size_t room = 0; getline(&rest, &room, script) > 0;) {
		char folder[] = "case";
		*report = 0, *has_begun = false;
		pid_t child = fork();
		if (child == 0) {
			enter_fresh(folder);
			make_call(is_hot);
		}
		int status;
		bool waits = equal(argv[2], "probe") && !ends_soon(child) && !*report;
		CHECK(waitpid(child, &status, 0) == child);
		if (waits || status)
			sprintf(report, waits ? "waits" : "status %d", status);
		puts(report);
		clear_up(folder);
	}
}
