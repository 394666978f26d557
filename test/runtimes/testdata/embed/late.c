// Loads a library only once it runs, and passes the other arguments to that one's main.
#include <dlfcn.h>

int main(int argc, char **argv) {
	void *library = dlopen(argv[1], RTLD_NOW | RTLD_GLOBAL);
	int (*run)(int, char **) = library ? dlsym(library, "main") : 0;
	return run ? run(argc - 1, argv + 1) : 1;
}
