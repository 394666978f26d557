// Writes a breakpoint over each site on standard input, given as a distance from
// pthread_mutex_lock, and then runs the path that the argument names.
#include <pthread.h>
#include <semaphore.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <time.h>
#include <unistd.h>

enum { page = 4096, max_sites = 100000, breakpoint = 0xcc };

static pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;
static sem_t semaphore;
static pthread_cond_t condition = PTHREAD_COND_INITIALIZER;
static pthread_rwlock_t rwlock = PTHREAD_RWLOCK_INITIALIZER;
static pthread_spinlock_t spin;

static void *run(void *path) {
    if (strcmp(path, "mutex") == 0) {
        pthread_mutex_lock(&mutex);
        pthread_mutex_unlock(&mutex);
    } else if (strcmp(path, "malloc") == 0) {
        void *volatile block = malloc(40);
        free(block);
    } else if (strcmp(path, "semaphore") == 0) {
        sem_trywait(&semaphore);
    } else if (strcmp(path, "condition") == 0) {
        pthread_cond_signal(&condition);
    } else if (strcmp(path, "rwlock") == 0) {
        pthread_rwlock_trywrlock(&rwlock);
        pthread_rwlock_unlock(&rwlock);
    } else if (strcmp(path, "spin") == 0) {
        pthread_spin_unlock(&spin);
    } else if (strcmp(path, "mktime") == 0) {
        mktime(&(struct tm){.tm_year = 100, .tm_mday = 1});
    }
    return NULL;
}

int main(int argc, char **argv) {
    static long distances[max_sites];
    int count = 0;
    while (count < max_sites && scanf("%ld", &distances[count]) == 1)
        count++;
    // glibc takes other paths until the process has had a second thread.
    pthread_t thread;
    if (argc != 2 || pthread_create(&thread, NULL, run, argv[1]) != 0 || pthread_join(thread, NULL) != 0)
        return 2;
    run(argv[1]);
    for (int i = 0; i < count; i++) {
        uintptr_t site = (uintptr_t)pthread_mutex_lock + distances[i];
        if (mprotect((void *)(site & -page), page, PROT_READ | PROT_WRITE | PROT_EXEC) != 0)
            return 2;
        *(volatile unsigned char *)site = breakpoint;
    }
    run(argv[1]);
    _exit(0);
}
