// glibc mixes a stack address into temporary names, and now and then draws again.
#include "../everyday.h"

int main(void) {
	for (int i = 0; i < 100; i++) {
		char file[] = "fileXXXXXX", folder[] = "folderXXXXXX";
		OK(close(mkstemp(file)));
		OK(unlink(file));
		CHECK(mkdtemp(folder));
		OK(rmdir(folder));
	}
	FILE *nameless = tmpfile();
	CHECK(nameless);
	OK(fclose(nameless));
}
