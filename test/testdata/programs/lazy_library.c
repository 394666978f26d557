// A library that loads only if it is bound lazily: nothing defines absent().
#include <stdlib.h>
#include <string.h>

void absent(void);

void never_called(void) { absent(); }

// Threads race to be the first to call, and so to bind, each of these functions.
long parse(const char *text) { return strtol(text, NULL, 10) + (long)strspn(text, "x") + (strpbrk(text, "yz") != NULL); }
