// Like blackscholes: `stdio WORKERS FILE` reads a file, has the workers change every word of it, and
// prints the result. It moves short records through stdio, so each call carries one buffer of 4 KiB.
#include "kernel.h"
#include <sys/stat.h>

enum { BUFFER_SIZE = 4096, RECORD_WORDS = 8, STEPS = 64 };

static struct record {
	uint64_t words[RECORD_WORDS];
} *records;

static uint64_t work(long worker) {
	for (long i = share(size, worker), end = share(size, worker + 1); i < end; i++) {
		uint64_t value = i;
		for (int word = 0; word < RECORD_WORDS; word++)
			records[i].words[word] = value = churn(value + records[i].words[word], STEPS);
	}
	return 0;
}

int main(int argc, char **argv) {
	read_arguments(argc, argv);
	static char input_buffer[BUFFER_SIZE], output_buffer[BUFFER_SIZE];
	struct stat status;
	FILE *input = fopen(argv[2], "r");
	CHECK(input && fstat(fileno(input), &status) == 0);
	CHECK(setvbuf(input, input_buffer, _IOFBF, BUFFER_SIZE) == 0 && setvbuf(stdout, output_buffer, _IOFBF, BUFFER_SIZE) == 0);
	size = status.st_size / sizeof *records;
	CHECK(records = malloc(size * sizeof *records));
	for (long i = 0; i < size; i++)
		CHECK(fread(&records[i], sizeof *records, 1, input) == 1);
	run_workers(work);
	for (long i = 0; i < size; i++)
		CHECK(fwrite(&records[i], sizeof *records, 1, stdout) == 1);
	CHECK(fflush(stdout) == 0);
}
