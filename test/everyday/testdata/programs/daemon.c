// Exits with 3, leaving a daemon that later writes the file "out": an address if given an argument.
#include "../everyday.h"

int main(int argc, __attribute__((unused)) char **argv) {
	if (fork() != 0)
		return 3;
	OK(daemon(1, 1)); // a test waits for the end of the output, which this keeps open
	usleep(200000);   // gives a monitor that ends too soon the time to do so
	dprintf(creat("out", 0644), "%p", argc > 1 ? (void *)main : NULL);
}
