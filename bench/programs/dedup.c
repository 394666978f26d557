// Like dedup, with its allocator and its output: workers look up chunks in a shared table and compress
// the new ones, and one thread writes a record of a few bytes for each. Like zlib, the compressor frees its
// large state after every chunk, and glibc then gives the pages back with madvise. SIZE counts chunks.
#include "kernel.h"
#include "queue.h"
#include <string.h>
#include <unistd.h>

enum { BATCH = 20, DISTINCT_IN_67 = 42, HASH_STEPS = 6000, COMPRESS_STEPS = 12000 };
enum { STATE_BLOCKS = 4, STATE_BLOCK_SIZE = 64 << 10, TOUCHED = 4096 };

struct batch {
	long first, count;
	uint64_t records[BATCH];
};

static struct entry {
	pthread_mutex_t mutex;
	int is_known;
} *table;

static struct queue raw = EMPTY_QUEUE, packed = EMPTY_QUEUE;
static long distinct;
static FILE *archive;

static void *cut_batches(void *unused) {
	for (long first = 0; first < size; first += BATCH) {
		struct batch *batch = malloc(sizeof *batch);
		CHECK(batch);
		*batch = (struct batch){.first = first, .count = size - first < BATCH ? size - first : BATCH};
		push(&raw, batch);
	}
	for (long i = 0; i < workers; i++)
		push(&raw, NULL);
	return unused;
}

static int is_new(long content) {
	struct entry *entry = &table[content];
	pthread_mutex_lock(&entry->mutex);
	int was_known = entry->is_known;
	entry->is_known = 1;
	pthread_mutex_unlock(&entry->mutex);
	return !was_known;
}

static uint64_t compress(uint64_t hash) {
	unsigned char *volatile state[STATE_BLOCKS]; // or the compiler would drop the allocations
	for (int i = 0; i < STATE_BLOCKS; i++) {
		CHECK(state[i] = malloc(STATE_BLOCK_SIZE));
		memset(state[i], (unsigned char)hash, TOUCHED);
	}
	for (int i = 0; i < STATE_BLOCKS; i++)
		hash = churn(hash + state[i][hash % TOUCHED], COMPRESS_STEPS / STATE_BLOCKS);
	for (int i = 0; i < STATE_BLOCKS; i++)
		free(state[i]);
	return hash;
}

static uint64_t pack_batches(long worker) {
	(void)worker;
	uint64_t chunks = 0;
	for (struct batch *batch; (batch = pop(&raw)); push(&packed, batch))
		for (long i = 0; i < batch->count; i++, chunks++) {
			long content = (batch->first + i) % distinct;
			uint64_t hash = churn(content, HASH_STEPS);
			batch->records[i] = is_new(content) ? compress(hash) : hash;
		}
	return chunks;
}

static void *write_records(void *unused) {
	for (long written = 0; written < size;) {
		struct batch *batch = pop(&packed);
		for (long i = 0; i < batch->count; i++, written++)
			CHECK(write(fileno(archive), &batch->records[i], sizeof *batch->records) == sizeof *batch->records);
		free(batch);
	}
	return unused;
}

// sum_archive does not depend on the order of the records, nor on which of two equal chunks came first.
static uint64_t sum_archive(void) {
	uint64_t sum = 0;
	rewind(archive);
	for (uint64_t record; fread(&record, sizeof record, 1, archive) == 1;)
		sum += record;
	return sum;
}

int main(int argc, char **argv) {
	read_arguments(argc, argv);
	distinct = size * DISTINCT_IN_67 / 67 + 1;
	CHECK((archive = tmpfile()) && (table = calloc(distinct, sizeof *table)));
	for (long i = 0; i < distinct; i++)
		CHECK(pthread_mutex_init(&table[i].mutex, NULL) == 0);
	pthread_t cutter, writer;
	CHECK(pthread_create(&cutter, NULL, cut_batches, NULL) == 0);
	CHECK(pthread_create(&writer, NULL, write_records, NULL) == 0);
	uint64_t chunks = run_workers(pack_batches);
	CHECK(pthread_join(cutter, NULL) == 0 && pthread_join(writer, NULL) == 0);
	print_result(chunks, sum_archive());
}
