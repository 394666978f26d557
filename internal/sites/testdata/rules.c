// One case for each rule that applies to any module. A function named plain_* must get a
// Plain site, fenced_* a Fenced one, and clear_* neither.
#define _GNU_SOURCE
#include <linux/futex.h>
#include <pthread.h>
#include <sched.h>
#include <stdbool.h>
#include <stdlib.h>
#include <sys/syscall.h>
#include <unistd.h>

#define CASE __attribute__((noipa))
#define LOAD(p) __atomic_load_n(p, __ATOMIC_ACQUIRE)
#define STORE(p, v) __atomic_store_n(p, v, __ATOMIC_RELEASE)
#define ADD(p) __atomic_fetch_add(p, 1, __ATOMIC_SEQ_CST)

// The same word, through a spill across a call.
CASE int plain_same_word(int **p) {
    int *word = *p;
    int seen = LOAD(word);
    getpid();
    return seen + ADD(word);
}

CASE int clear_other_word(int **p) { return (*p)[5] + ADD(*p); }

// Globals.
static int counter, bystander, *indirect;
CASE void clear_count(void) { ADD(&counter); }
CASE int plain_global(void) { return LOAD(&counter); }
CASE int clear_global(void) { return bystander++; }
#if defined __i386__ && defined __PIC__
// Before a loop, gcc may put the global's distance from the base in a register, or on the stack.
#define BASE "call 1f; 1: pop %%ecx; addl $_GLOBAL_OFFSET_TABLE_ + (. - 1b), %%ecx; lea counter@GOTOFF, %%edx;"
CASE void plain_hoisted(void) { __asm__ volatile(BASE "mov (%%edx,%%ecx), %%eax" ::: "eax", "ecx", "edx"); }
CASE void plain_hoisted_and_spilled(void) {
    __asm__ volatile(BASE "mov %%edx, -4(%%esp); mov -4(%%esp), %%eax; mov (%%ecx,%%eax), %%eax" ::: "eax", "ecx", "edx");
}
#endif
CASE void clear_count_indirect(void) { ADD(indirect + 3); }
CASE int plain_behind_global(void) { return LOAD(indirect + 3); }

// Up to a caller, and down to its other callees.
struct latch {
    long data;
    char held;
};
CASE bool clear_try(char *held) { return __atomic_exchange_n(held, 1, __ATOMIC_ACQUIRE); }
CASE void plain_release(struct latch *l) { STORE(&l->held, 0); }
CASE void clear_update(struct latch *l) { l->data++; }
CASE void plain_caller(struct latch *l) {
    if (!LOAD(&l->held) && !clear_try(&l->held)) {
        clear_update(l);
        plain_release(l);
    }
}

CASE int plain_futex_word(int *word) {
    syscall(SYS_futex, word, FUTEX_WAKE_PRIVATE, 1);
    return LOAD(word);
}

// A far field, known by its displacement and size.
struct large {
    char before[0x348];
    long far;
    long after;
};
CASE void clear_count_far(struct large *l) { ADD(&l->far); }
CASE long plain_far(struct large *l) { return LOAD(&l->far); }
CASE long clear_beside_far(struct large *l) { return l->after; }

// A work-stealing queue, whose owner only ever loads and stores its end.
struct deque {
    long unrelated;
    _Alignas(128) long front;
    _Alignas(128) long back;
};
CASE bool plain_steal(struct deque *d) {
    long front = LOAD(&d->front);
    return front < LOAD(&d->back) &&
           __atomic_compare_exchange_n(&d->front, &front, front + 1, false, __ATOMIC_SEQ_CST, __ATOMIC_RELAXED);
}
CASE void plain_push(struct deque *d, long back) { STORE(&d->back, back); }

// A channel's slot is published, and then the flag that says whether anyone waits is tested.
CASE void plain_notify(bool *waiting) {
    if (LOAD(waiting))
        (void)__atomic_exchange_n(waiting, false, __ATOMIC_SEQ_CST);
}
CASE void plain_publish_slot(long *stamp, bool *waiting) {
    STORE(stamp, 1);
    plain_notify(waiting);
}

// The store after a barrier, and loads of that variable.
static long published;
CASE void fenced_publish(long value) {
    __sync_synchronize();
    published = value;
}
CASE long plain_subscribe(void) { return published; }

// Waiting with no atomic op near.
static int ready;
static volatile int stop;
CASE void plain_set_ready(int value) { STORE(&ready, value); }
CASE void plain_sleep_until_ready(void) {
    while (!LOAD(&ready))
        usleep(1);
}
CASE void plain_set_stop(void) { stop = 1; }
CASE void plain_work_until_stopped(void) {
    while (!stop)
        getppid();
}
CASE void plain_yield(short *turn, short *mine) {
    while (LOAD(turn) != *mine)
        sched_yield();
}
struct packet {
    char message[0x21];
    bool ready;
};
CASE void plain_await_packet(struct packet *p) {
    while (!LOAD(&p->ready))
        sched_yield();
}
CASE void plain_await_local(void (*lend)(int *)) {
    int done = 0;
    for (lend(&done); !LOAD(&done);)
        usleep(1);
}
CASE void clear_count_sleeps(void) {
    for (volatile int i = 0; i < 3; i++)
        usleep(1);
}
CASE void plain_pause(short *turn) {
    while (LOAD(turn))
        __builtin_ia32_pause();
}

// Lazy initialisation matters only if it has an effect.
static void *lazy;
static long pure;
CASE void *plain_lazy(void) {
    if (!lazy)
        lazy = malloc(1);
    return lazy;
}
CASE long clear_lazy_without_effect(long n) {
    if (!pure)
        pure = n * n;
    return pure;
}

static pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;
struct owner {
    long unrelated[3];
    void *volatile part;
};
CASE void plain_make_part(struct owner *o) {
    pthread_mutex_lock(&mutex);
    if (!o->part)
        o->part = malloc(1);
    pthread_mutex_unlock(&mutex);
}
CASE void plain_need_part(struct owner *o) {
    if (!o->part)
        plain_make_part(o);
}

// These rely on what an optimiser does.
#ifdef __OPTIMIZE__
CASE void plain_deliver_packet(struct packet *p) { STORE(&p->ready, true); }

struct spin {
    char unrelated[0x12];
    short held;
};
CASE void clear_spin_lock(struct spin *s) {
    while (__atomic_exchange_n(&s->held, 1, __ATOMIC_ACQUIRE))
        __builtin_ia32_pause();
}
CASE void plain_spin_unlock(struct spin *s) { STORE(&s->held, 0); }

struct job {
    char unrelated[0x33];
    bool cancelled;
};
CASE void clear_cancel(struct job *j) { __atomic_store_n(&j->cancelled, true, __ATOMIC_SEQ_CST); }
CASE void plain_lone_load(struct job *j) {
    if (LOAD(&j->cancelled))
        abort();
}

// A compute loop stays clear, even beside a spin.
CASE void clear_compute(int *done, double *values, int n) {
    for (int i = 0; i < n; i++)
        values[i] *= values[i];
    __builtin_ia32_pause();
    ADD(done);
}
#endif

int main(int argc, char **argv) {
    indirect = (int *)argv;
    return argc;
}
