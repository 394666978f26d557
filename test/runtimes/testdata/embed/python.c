// Runs its argument as Python. As a library, it gives its main to a program that has none.
#include <Python.h>

int main(int argc, char **argv) {
	Py_Initialize();
	return argc != 2 || PyRun_SimpleString(argv[1]) != 0 || Py_FinalizeEx() != 0;
}
