// Priority-inheritance futexes, whose word the kernel writes.
#include "stale.h"

#include <linux/futex.h>

int main(void)
{
	static unsigned word;
	EACH(scope, int, 0, FUTEX_PRIVATE_FLAG)
		EACH(lock, int, FUTEX_LOCK_PI, FUTEX_LOCK_PI2, FUTEX_TRYLOCK_PI) {
			if (!MAY(sys(futex, &word, *lock | *scope, stale(), NULL), ENOSYS))
				continue;
			EQ(word, gettid());
			OK(sys(futex, &word, FUTEX_UNLOCK_PI | *scope));
			EQ(word, 0);
		}
}
