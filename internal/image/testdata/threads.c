// Pulls a fair part of the C library into a static executable.
#include <pthread.h>
#include <stdio.h>

static void *greet(void *name) {
    printf("%s %g\n", (char *)name, 0.5);
    return NULL;
}

int main(int argc, char **argv) {
    pthread_t thread;
    return pthread_create(&thread, NULL, greet, argv[argc - 1]) || pthread_join(thread, NULL);
}
