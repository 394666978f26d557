// Loads a library only once it runs, and passes the other arguments to that one's main.
#include <dlfcn.h>
#include <x86intrin.h>

int main(int argc, char **argv) {
	// So many reads of the counter get the code patched, as that of any busy program is.
	for (int i = 0; i < 200; i++)
		(void)__rdtsc();
	void *library = dlopen(argv[1], RTLD_NOW | RTLD_GLOBAL);
	int (*run)(int, char **) = library ? dlsym(library, "main") : 0;
	return run ? run(argc - 1, argv + 1) : 1;
}
