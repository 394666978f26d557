// `neighbour MICROSECONDS MIB` times a call, while another process writes MIB at a time to /dev/null.
#include "timing.h"
#include <fcntl.h>
#include <signal.h>
#include <string.h>
#include <sys/wait.h>

static void change_folder(void) { CHECK(chdir(".") == 0); }

static void write_for_ever(size_t size, int started) {
	char *bytes = malloc(size);
	int sink = open("/dev/null", O_WRONLY);
	CHECK(bytes && sink >= 0);
	memset(bytes, 1, size);
	CHECK(close(started) == 0);
	for (;;)
		CHECK(size ? write(sink, bytes, size) > 0 : pause());
}

int main(int argc, char **argv) {
	int started[2];
	CHECK(argc == 3 && pipe(started) == 0);
	pid_t neighbour = fork();
	if (neighbour == 0)
		write_for_ever(atol(argv[2]) << 20, started[1]);
	CHECK(neighbour > 0 && close(started[1]) == 0 && read(started[0], &(char){0}, 1) == 0);
	print_seconds(time_step(argv[1], change_folder));
	CHECK(kill(neighbour, SIGKILL) == 0 && wait(NULL) == neighbour);
}
