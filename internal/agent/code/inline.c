/* The only code of a post that touches the program's memory. agent.ld gives it a range of its own. */
#include "inline.h"

#include "bytes.h"
#include "call.h"

static inline uint8_t kind(void) { return script_index.Inlines[block->RAX]; }

static inline word buffer(void) { return arg(1); }

static inline word buffer_size(void) { return (uint32_t)arg(2); }

static inline word room_to_receive(void) { return kind() == InlineReceived ? min(buffer_size(), InlineSize) : 0; }

word offer_inline(void) {
	if (kind() == InlineSent && buffer_size() <= InlineSize) {
		copy_in(mailbox()->Inline, buffer(), buffer_size());
		return buffer_size();
	}
	word room = room_to_receive();
	if (room) {
		/* Once the call has been made, it is too late to find that the buffer cannot be written. */
		probe_for_writing(buffer());
		probe_for_writing(buffer() + room - 1);
	}
	return room;
}

void accept_inline(void) { copy_out(buffer(), mailbox()->Inline, min(mailbox()->Carried, room_to_receive())); }
