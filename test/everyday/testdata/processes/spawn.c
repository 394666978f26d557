// vfork, and what libc builds on it, with one thread and with several.
#include "../everyday.h"

#include <spawn.h>

static void with_vfork(void) {
	static volatile int shared;
	shared = 0;
	pid_t child = vfork();
	if (child == 0) {
		shared = 1;
		execlp("echo", "echo", "vfork", NULL);
		_exit(1);
	}
	CHECK(shared == 1 && reap(child) == 0);
}

static void with_posix_spawn(void) {
	pid_t child;
	char *args[] = {"sh", "-c", "echo spawned >&5; exit 3", NULL};
	posix_spawn_file_actions_t actions;
	OK(posix_spawn_file_actions_init(&actions));
	OK(posix_spawn_file_actions_adddup2(&actions, STDOUT_FILENO, 5));
	OK(posix_spawnp(&child, "sh", &actions, NULL, args, environ));
	CHECK(reap(child) == 3);
	CHECK(posix_spawn(&child, "/no/such/program", NULL, NULL, args, environ) == ENOENT);
}

static void with_shell(void) {
	char line[16];
	CHECK(WEXITSTATUS(system("echo system; exit 4")) == 4);
	FILE *output = popen("echo popen", "r");
	CHECK(output && fgets(line, sizeof line, output));
	say(line);
	OK(pclose(output));
}

int main(void) {
	for (int pass = 0; pass < 2; pass++) {
		with_vfork();
		with_posix_spawn();
		with_shell();
		spawn(stay_busy, 0);
	}
}
