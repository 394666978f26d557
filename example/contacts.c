// An address book of one entry, with planted bugs. Do not copy it.
//
// Each line of the input is a command: "add NAME", "drop" or "show".

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

struct contact {
	long calls;
	char name[24];
};

static struct contact *current;

static void add(const char *name) {
	current = calloc(1, sizeof *current);
	snprintf(current->name, sizeof current->name, "%s", name);
}

static void drop(void) { free(current); }

static void show(void) {
	printf("%ld calls\n", current->calls);
}

int main(void) {
	for (char line[24]; fgets(line, sizeof line, stdin);) {
		if (strncmp(line, "add ", 4) == 0)
			add(line + 4);
		else if (strcmp(line, "drop\n") == 0)
			drop();
		else
			show();
	}
}
