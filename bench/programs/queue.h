// A bounded queue with condition variables, which joins two stages of a pipeline.
#pragma once
#include "check.h"
#include <pthread.h>

enum { DEPTH = 16 };

struct queue {
	pthread_mutex_t mutex;
	pthread_cond_t has_room, has_item;
	void *items[DEPTH];
	long pushed, popped;
};

#define EMPTY_QUEUE {.mutex = PTHREAD_MUTEX_INITIALIZER, .has_room = PTHREAD_COND_INITIALIZER, .has_item = PTHREAD_COND_INITIALIZER}

static inline void push(struct queue *queue, void *item) {
	pthread_mutex_lock(&queue->mutex);
	while (queue->pushed - queue->popped == DEPTH)
		pthread_cond_wait(&queue->has_room, &queue->mutex);
	queue->items[queue->pushed++ % DEPTH] = item;
	pthread_mutex_unlock(&queue->mutex);
	pthread_cond_signal(&queue->has_item);
}

static inline void *pop(struct queue *queue) {
	pthread_mutex_lock(&queue->mutex);
	while (queue->pushed == queue->popped)
		pthread_cond_wait(&queue->has_item, &queue->mutex);
	void *item = queue->items[queue->popped++ % DEPTH];
	pthread_mutex_unlock(&queue->mutex);
	pthread_cond_signal(&queue->has_room);
	return item;
}
