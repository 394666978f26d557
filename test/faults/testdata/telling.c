// Parts from its other replicas in the way that its argument names, after a call that quotes it.
#include "../../testdata/check.h"

static const char hostile[] = "\033[2J\a\"\\\n\xff\xc2\x9b\xe2\x80\xae";

__attribute__((noinline)) static void leak(const char *how) {
	static char text[64];
	void *secret = malloc(1);
	memcpy(text, hostile, sizeof hostile);
	if (equal(how, "unaligned"))
		memcpy(text + 21, &secret, sizeof secret);
	else if (equal(how, "decimal"))
		sprintf(text + 21, "%lu", (unsigned long)secret);
	else
		sprintf(text + 21, "%p", equal(how, "code") ? (void *)leak : secret);
	CHECK(write(STDOUT_FILENO, text, sizeof text) > 0);
}

int main(int count, char **words) {
	CHECK(count == 2 && access(hostile, F_OK) != 0);
	if (equal(words[1], "dependence")) {
		CHECK(lseek(-1, (off_t)(((uintptr_t)&count >> 32) * 7), SEEK_SET) < 0);
	} else if (equal(words[1], "crash")) {
		volatile char *target;
		say("ready\n");
		CHECK(scanf("%p", (void **)&target) == 1);
		*target = 0;
	} else {
		leak(words[1]);
	}
}
