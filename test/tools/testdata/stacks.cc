// Leaks an address from a member of a class template.
#include <unistd.h>

namespace shop {
template <class T> struct Till {
	__attribute__((noinline)) bool print(T *item) { return write(STDOUT_FILENO, &item, sizeof item) < 0; }
};
} // namespace shop

int main(int argc, char **) { return shop::Till<int>().print(&argc); }
