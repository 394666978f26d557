// Each case of the switch is fallen into, and so only the jump table shows that it is an entry.
int counter;

void count(int times) {
	switch (times) {
	case 6: __atomic_fetch_add(&counter, 6, __ATOMIC_SEQ_CST); __attribute__((fallthrough));
	case 5: __atomic_fetch_add(&counter, 5, __ATOMIC_SEQ_CST); __attribute__((fallthrough));
	case 4: __atomic_fetch_add(&counter, 4, __ATOMIC_SEQ_CST); __attribute__((fallthrough));
	case 3: __atomic_fetch_add(&counter, 3, __ATOMIC_SEQ_CST); __attribute__((fallthrough));
	case 2: __atomic_fetch_add(&counter, 2, __ATOMIC_SEQ_CST); __attribute__((fallthrough));
	case 1: __atomic_fetch_add(&counter, 1, __ATOMIC_SEQ_CST);
	}
}

void count_by_label(int times) {
	static const void *const labels[] = {&&once, &&twice, &&thrice};
	goto *labels[times];
thrice:
	__atomic_fetch_add(&counter, 3, __ATOMIC_SEQ_CST);
twice:
	__atomic_fetch_add(&counter, 2, __ATOMIC_SEQ_CST);
once:
	__atomic_fetch_add(&counter, 1, __ATOMIC_SEQ_CST);
}

int main(void) { return counter; }
