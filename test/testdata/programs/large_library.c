// A library that is too large to be scanned just because a program reads the counter.
const char large[32 << 20] = {1};
