// Links in the parts of a C library, and of libgomp, that have rules of their own.
#include <libintl.h>
#include <pthread.h>
#include <semaphore.h>
#include <stdlib.h>
#include <time.h>
#include <wchar.h>

void *volatile used[] = {
    gettext, mktime, mbsrtowcs, qsort, malloc, free, pthread_create, pthread_join, pthread_tryjoin_np, pthread_once,
    pthread_mutex_lock, pthread_mutex_unlock, pthread_cond_wait, pthread_cond_signal, pthread_barrier_wait,
    pthread_rwlock_trywrlock, pthread_rwlock_unlock, pthread_spin_lock, pthread_spin_unlock, sem_post,
};

int main(void) {
#ifdef _OPENMP
#pragma omp parallel
    {
#pragma omp task
        used[0] = NULL;
#pragma omp taskwait
    }
#endif
    return 0;
}
