// Two libraries, of which one uses the other without naming it.
int answer(void);

#ifdef PROVIDER
int answer(void) { return 42; }
#else
int ask(void) { return answer(); }
#endif
