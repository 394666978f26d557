#include "channel.h"

#include <sched.h>

void idle(unsigned misses) {
	if (misses % 64 == 0)
		sched_yield();
}

void produce(Channel<double, 0> *channel) {
	for (unsigned item = 1, misses = 0; item < items;) {
		if (channel->offer(item))
			item++;
		else
			idle(++misses);
	}
}
