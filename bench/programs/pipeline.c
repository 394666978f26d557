// Like dedup: one thread reads chunks, the workers digest them, and one thread writes them out.
// Bounded queues with condition variables join the stages. SIZE counts chunks.
#include "kernel.h"
#include "queue.h"
#include <fcntl.h>
#include <unistd.h>

enum { CHUNK_WORDS = 256, STEPS = 100 };

struct chunk {
	uint64_t digest, words[CHUNK_WORDS];
};

static struct queue raw = EMPTY_QUEUE, digested = EMPTY_QUEUE;
static int source, sink;
static uint64_t checksum;

static void *read_chunks(void *unused) {
	for (long i = 0; i < size; i++) {
		struct chunk *chunk = malloc(sizeof *chunk);
		CHECK(chunk && read(source, chunk->words, sizeof chunk->words) == sizeof chunk->words);
		chunk->digest = i;
		push(&raw, chunk);
	}
	for (long i = 0; i < workers; i++)
		push(&raw, NULL);
	return unused;
}

static uint64_t digest_chunks(long worker) {
	(void)worker;
	uint64_t count = 0;
	for (struct chunk *chunk; (chunk = pop(&raw)); count++) {
		for (int i = 0; i < CHUNK_WORDS; i++)
			chunk->words[i] = chunk->digest = churn(chunk->digest + chunk->words[i], STEPS);
		push(&digested, chunk);
	}
	return count;
}

static void *write_chunks(void *unused) {
	for (long i = 0; i < size; i++) {
		struct chunk *chunk = pop(&digested);
		CHECK(write(sink, chunk->words, sizeof chunk->words) == sizeof chunk->words);
		checksum += chunk->digest;
		free(chunk);
	}
	return unused;
}

int main(int argc, char **argv) {
	read_arguments(argc, argv);
	CHECK((source = open("/dev/zero", O_RDONLY)) >= 0 && (sink = open("/dev/null", O_WRONLY)) >= 0);
	pthread_t reader, writer;
	CHECK(pthread_create(&reader, NULL, read_chunks, NULL) == 0);
	CHECK(pthread_create(&writer, NULL, write_chunks, NULL) == 0);
	uint64_t chunks = run_workers(digest_chunks);
	CHECK(pthread_join(reader, NULL) == 0 && pthread_join(writer, NULL) == 0);
	print_result(chunks * 2, checksum);
}
