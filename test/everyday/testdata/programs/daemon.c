// Exits with 3, leaving a daemon that later writes the file "out": an address if given an argument.
#include "../everyday.h"

int main(int argc, __attribute__((unused)) char **argv) {
	if (fork() != 0)
		return 3;
	OK(daemon(1, 0));
	usleep(200000);
	dprintf(creat("out", 0644), "%p", argc > 1 ? (void *)main : NULL);
}
