// Like dedup: one thread reads chunks, the workers digest them, and one thread writes them out.
// Bounded queues with condition variables join the stages. SIZE counts chunks.
#include "kernel.h"
#include <fcntl.h>
#include <unistd.h>

enum { CHUNK_WORDS = 256, STEPS = 100, DEPTH = 16 };

struct chunk {
	uint64_t digest, words[CHUNK_WORDS];
};

static struct queue {
	pthread_mutex_t mutex;
	pthread_cond_t has_room, has_chunk;
	struct chunk *chunks[DEPTH];
	long pushed, popped;
} raw, digested;

static int source, sink;
static uint64_t checksum;

static void init(struct queue *queue) {
	CHECK(pthread_mutex_init(&queue->mutex, NULL) == 0);
	CHECK(pthread_cond_init(&queue->has_room, NULL) == 0 && pthread_cond_init(&queue->has_chunk, NULL) == 0);
}

static void push(struct queue *queue, struct chunk *chunk) {
	pthread_mutex_lock(&queue->mutex);
	while (queue->pushed - queue->popped == DEPTH)
		pthread_cond_wait(&queue->has_room, &queue->mutex);
	queue->chunks[queue->pushed++ % DEPTH] = chunk;
	pthread_mutex_unlock(&queue->mutex);
	pthread_cond_signal(&queue->has_chunk);
}

static struct chunk *pop(struct queue *queue) {
	pthread_mutex_lock(&queue->mutex);
	while (queue->pushed == queue->popped)
		pthread_cond_wait(&queue->has_chunk, &queue->mutex);
	struct chunk *chunk = queue->chunks[queue->popped++ % DEPTH];
	pthread_mutex_unlock(&queue->mutex);
	pthread_cond_signal(&queue->has_room);
	return chunk;
}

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
	init(&raw);
	init(&digested);
	pthread_t reader, writer;
	CHECK(pthread_create(&reader, NULL, read_chunks, NULL) == 0);
	CHECK(pthread_create(&writer, NULL, write_chunks, NULL) == 0);
	uint64_t chunks = run_workers(digest_chunks);
	CHECK(pthread_join(reader, NULL) == 0 && pthread_join(writer, NULL) == 0);
	print_result(chunks * 2, checksum);
}
