// Many pthread_once controls. The thread that wins each goes into the history.
#include "schedule.h"

static pthread_once_t controls[ROUNDS];
static int runs[ROUNDS], winners[ROUNDS];
static __thread int my_id, my_round;

static void initialize(void) {
	mingle(my_round + 4);
	runs[my_round]++;
	winners[my_round] = my_id;
}

static void step(int id, int round) {
	my_id = id;
	my_round = round;
	OK(pthread_once(&controls[round], initialize));
	CHECK(runs[round] == 1);
}

int main(void) {
	race(ROUNDS, step);
	for (int round = 0; round < ROUNDS; round++)
		log_event(winners[round]);
	return finish(&journal, ROUNDS);
}
