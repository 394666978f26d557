// Runs a script in a state of its own, on the first thread and then on another, as a server would.
#include "../../testdata/check.h"

#include <lauxlib.h>
#include <lualib.h>
#include <time.h>

static void *run(void *script) {
	lua_State *state = luaL_newstate();
	luaL_openlibs(state);
	CHECK(luaL_dofile(state, script) == LUA_OK);
	lua_close(state);
	return NULL;
}

// This looks much like the making of Lua's seed, but its result is one that the program relies on.
struct stamp {
	unsigned made;
	uint64_t mixed;
	struct stamp *self;
};

__attribute__((noinline)) static void stamp(struct stamp *s) {
	s->made = (unsigned)time(NULL);
	s->mixed ^= s->mixed << 17;
	s->mixed = s->mixed << 45 | s->mixed >> 19;
	s->self = s;
}

int main(int argc, char **argv) {
	CHECK(argc == 2);
	struct stamp *s = calloc(1, sizeof *s);
	unsigned before = (unsigned)time(NULL);
	stamp(s);
	CHECK(s->self == s && before <= s->made && s->made <= (unsigned)time(NULL));
	run(argv[1]);
	join(spawn(run, (intptr_t)argv[1]));
	puts("ok");
}
