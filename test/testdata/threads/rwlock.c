// Readers and writers of a lock of each preference. What readers saw goes into the history.
#include "schedule.h"

static struct table {
	pthread_rwlock_t lock;
	long credit, debit;
} tables[] = {{.lock = PTHREAD_RWLOCK_INITIALIZER}, {.lock = PTHREAD_RWLOCK_WRITER_NONRECURSIVE_INITIALIZER_NP}};
static struct history seen[THREADS];

static void step(int id, int round) {
	struct table *table = &tables[round * COUNT(tables) / ROUNDS];
	if ((round + id) % 3 == 0) {
		if (pthread_rwlock_trywrlock(&table->lock) != 0)
			OK(pthread_rwlock_wrlock(&table->lock));
		table->credit++;
		mingle(round + 4);
		table->debit--;
	} else {
		if (id % 2 || pthread_rwlock_tryrdlock(&table->lock) != 0)
			OK(pthread_rwlock_rdlock(&table->lock));
		CHECK(table->credit + table->debit == 0);
		record(&seen[id], table->credit);
	}
	OK(pthread_rwlock_unlock(&table->lock));
}

int main(void) {
	race(ROUNDS, step);
	CHECK(tables[0].credit + tables[1].credit == THREADS * ROUNDS / 3);
	for (int id = 0; id < THREADS; id++)
		log_event(seen[id].digest / 2);
	return finish(&journal, THREADS);
}
