// Threads draw with cairo, which keeps the objects that they free in pools.
#include "../../testdata/threads/schedule.h"

void *cairo_image_surface_create(int format, int width, int height), *cairo_create(void *surface);
void cairo_set_source_rgb(void *context, double red, double green, double blue);
void cairo_paint(void *context), cairo_destroy(void *context), cairo_surface_destroy(void *surface);

static void step(int id, int round) {
	void *surface = cairo_image_surface_create(0, 8, 8);
	for (int i = 0; i < 50; i++) {
		void *context = cairo_create(surface);
		cairo_set_source_rgb(context, id / 8.0, round / 1000.0, i / 64.0);
		cairo_paint(context);
		cairo_destroy(context);
	}
	cairo_surface_destroy(surface);
	log_event(id);
}

int main(void) {
	race(ROUNDS, step);
	return finish(&journal, THREADS * ROUNDS);
}
