// Makes the call whose number and arguments are on the command line, and prints its error.
#include "../stale.h"

int main(int argc, char **argv)
{
	long words[7] = {0};
	for (int i = 1; i < argc && i <= 7; i++)
		words[i - 1] = strtol(argv[i], NULL, 0);
	long result = raw_call(words[0], words[1], words[2], words[3], words[4], words[5], words[6]);
	puts(strerrorname_np(-TEST(result, it < 0)));
}
