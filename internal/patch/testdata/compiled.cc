// Control flow that compilers hide in tables. The output is the same however it is patched.
#include <csetjmp>
#include <cstdio>
#include <map>
#include <sstream>
#include <stdexcept>

#define APART __attribute__((noinline))

static unsigned cells[16];

// Cases that fall into each other have entries that only the table knows.
APART static void fall_through(unsigned n, volatile unsigned *p) {
    switch (n % 9) {
    case 0: *p += 1; [[fallthrough]];
    case 1: *p ^= n; [[fallthrough]];
    case 2: *p = n; [[fallthrough]];
    case 3: p[1] += n; [[fallthrough]];
    case 4: p[2] = n; break;
    case 5: p[3] -= n; [[fallthrough]];
    case 6: *p |= n; [[fallthrough]];
    case 7: p[4] += *p;
    }
}

APART static void absolute_goto(unsigned n, volatile unsigned *p) {
    static void *const labels[] = {&&a, &&b, &&c, &&d};
    goto *labels[n % 4];
a:  *p += n;
b:  *p ^= n;
c:  p[1] += n;
d:  p[2] += *p;
}

#define OFFSET(label) static_cast<char *>(&&label) - static_cast<char *>(&&a)
#define RELATIVE_GOTO(name, type)                                                                   \
    APART static void name(unsigned n, volatile unsigned *p) {                                      \
        static const type offsets[] = {0, type(OFFSET(b)), type(OFFSET(c)), type(OFFSET(d))};       \
        goto *(static_cast<char *>(&&a) + offsets[n % 4]);                                          \
    a:  *p -= n;                                                                                    \
    b:  *p ^= n;                                                                                    \
    c:  p[1] += n;                                                                                  \
    d:  p[2] ^= *p;                                                                                 \
    }
RELATIVE_GOTO(relative_goto, int)
RELATIVE_GOTO(narrow_goto, short)

struct Guard {
    volatile unsigned *p;
    ~Guard() { *p += 3; }
};

APART static void thrower(unsigned n) {
    Guard g{cells + 6};
    if (n % 3 == 0) throw std::runtime_error("three");
    if (n % 5 == 0) throw n;
}

APART static void catcher(unsigned n, volatile unsigned *p) {
    try {
        Guard outer{p};
        thrower(n);
        Guard inner{p + 1};
        thrower(n + 1);
    } catch (const std::exception &e) {
        *p += e.what()[0];
    } catch (unsigned m) {
        *p += m;
    }
}

static std::jmp_buf back;

APART static void leaper(unsigned n) {
    if (n % 2) std::longjmp(back, 1);
}

APART static void lander(unsigned n, volatile unsigned *p) {
    if (setjmp(back) == 0) leaper(n), *p += 1;
    *p += 2;
}

int main() {
    void (*const steps[])(unsigned, volatile unsigned *) = {fall_through, absolute_goto, relative_goto, narrow_goto, catcher, lander};
    std::map<unsigned, std::string> seen;
    for (unsigned n = 0; n < 60; n++) {
        for (auto step : steps) step(n, cells + n % 7);
        std::ostringstream line;
        for (unsigned cell : cells) line << std::hex << cell << ' ';
        seen[cells[0] + n] = line.str();
    }
    for (auto &[key, line] : seen) std::printf("%-+12d %#lo %8.3e %.90s\n", key, key * 3UL, key / 7.0, line.c_str());
}
