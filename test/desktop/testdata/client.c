// "store LENGTH" gives the X server that many bytes of a greeting, however short that is.
// "query NAME..." says whether Xlib and XCB find each extension.
#include "../../testdata/check.h"

#include <X11/Xlib.h>
#include <xcb/xcb.h>

static struct {
	char greeting[8];
	char password[16];
	Display *display;
	long spare;
} session = {.greeting = "hello", .password = "swordfish"};

static void query(xcb_connection_t *connection, const char *name) {
	int code, event, error;
	xcb_query_extension_cookie_t asked = xcb_query_extension(connection, strlen(name), name);
	printf("%s %d %d\n", name, XQueryExtension(session.display, name, &code, &event, &error),
	       xcb_query_extension_reply(connection, asked, NULL)->present);
}

int main(int argc, char **argv) {
	CHECK(argc >= 3 && (session.display = XOpenDisplay(NULL)));
	if (strcmp(argv[1], "store") == 0) {
		XStoreBytes(session.display, (char *)&session, atoi(argv[2]));
	} else {
		xcb_connection_t *connection = xcb_connect(NULL, NULL);
		for (int i = 2; i < argc; i++)
			query(connection, argv[i]);
	}
	XCloseDisplay(session.display);
}
