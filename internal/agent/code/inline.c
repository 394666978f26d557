/* The code of a post that touches the program's memory. agent.ld gives it a range of its own. */
#include "inline.h"

#include "bytes.h"
#include "call.h"

#define PAGE_SIZE 4096
/* In words: a struct iovec, and a struct msghdr with the place of its iovecs and their count. */
#define IOVEC_WORDS 2
#define MESSAGE_WORDS 7
#define MESSAGE_VECTORS 2

static inline const struct Inline *inlines(void) { return script_index.Inlines[block->RAX]; }

static inline word buffer_of(const struct Inline *buffer) { return arg(buffer->Args & NoArg); }

static inline word size_of(const struct Inline *buffer) {
	word count = buffer->Args >> 4;
	return buffer->Unit * (count == NoArg ? 1 : (word)(uint32_t)arg(count));
}

static word room_to_receive(void) {
	const struct Inline *first = inlines();
	if (!buffer_of(first))
		return 0;
	return min(size_of(first), first->Form == InlineReceived ? MostReceived : first->Form == InlineUpdated ? MostUpdated : 0);
}

/* Reports whether there was room for the piece. */
static bool add_piece(word at, word size, uint8_t form) {
	OWN struct Exchange *x = exchange();
	word count = x->PieceCount, used = x->Used;
	if (count >= MaxPieces || used > InlineSize || size > InlineSize - used || !at)
		return false;
	x->Pieces[count].At = at;
	x->Pieces[count].Size = size;
	x->Pieces[count].Form = form;
	x->PieceCount = count + 1;
	x->Used = used + whole_words(size);
	if (form != InlineReceived)
		copy_in(x->Inline + used, at, size);
	return true;
}

static void add_text(word at) {
	for (word size = 0; at && size < MostText;) {
		if (!PROGRAM(uint8_t, at + size++)) {
			add_piece(at, size, InlineText);
			return;
		}
	}
}

static inline word word_at(word at, word index) { return PROGRAM(program_word, at + index * sizeof(program_word)); }

static void add_vectors(word at, word count) {
	if (count >= MaxPieces || !add_piece(at, count * IOVEC_WORDS * sizeof(program_word), InlineSent))
		return;
	for (word i = 0; i < count; i++)
		add_piece(word_at(at, IOVEC_WORDS * i), word_at(at, IOVEC_WORDS * i + 1), InlineSent);
}

/* Once the call has been made, it is too late to find that the buffer cannot be written. */
static void add_room(const struct Inline *buffer) {
	word at = buffer_of(buffer), room = room_to_receive();
	if (!room)
		return;
	for (word i = 0; i < room; i += PAGE_SIZE)
		probe_for_writing(at + i);
	probe_for_writing(at + room - 1);
	add_piece(at, room, buffer->Form);
}

void offer_inline(void) {
	exchange()->PieceCount = exchange()->Used = 0;
	for (const struct Inline *buffer = inlines(); buffer < inlines() + MaxInlines && buffer->Form; buffer++) {
		word at = buffer_of(buffer);
		if (buffer->Form <= InlineUpdated)
			add_room(buffer);
		else if (buffer->Form == InlineSent)
			add_piece(at, size_of(buffer), InlineSent);
		else if (buffer->Form == InlineText)
			add_text(at);
		else if (buffer->Form == InlineGathered)
			add_vectors(at, size_of(buffer) / buffer->Unit);
		else if (add_piece(at, MESSAGE_WORDS * sizeof(program_word), InlineSent))
			add_vectors(word_at(at, MESSAGE_VECTORS), word_at(at, MESSAGE_VECTORS + 1));
	}
}

void accept_inline(void) { copy_out(buffer_of(inlines()), exchange()->Inline, min(mailbox()->Carried, room_to_receive())); }
