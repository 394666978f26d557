/*
 * A follower's side of an input that the monitor has already served to the leader. Whatever is amiss, the
 * thread stops, and the monitor judges the call by its own record. Like inline.c, this may fault.
 */
#include "bytes.h"
#include "call.h"
#include "inline.h"

static bool has_arguments(OWN const struct Entry *entry) {
	for (word i = 0; i < sizeof entry->Values / sizeof entry->Values[0]; i++) {
		word own = entry->Pointers >> i & 1 ? arg(i) != 0 : arg(i) & entry->Masks[i];
		if (own != entry->Values[i])
			return false;
	}
	return true;
}

bool replay_entry(void) {
	word start = journal_place();
	OWN const struct Entry *entry = entry_at(start);
	word text = start + sizeof *entry, text_size = entry->TextSize;
	word results = text + whole_words(text_size), results_size = entry->ResultsSize;
	if (entry->Number != block->RAX || entry->Position != block->Position || results + results_size > JournalSize ||
	    !has_arguments(entry) || !same_bytes(arg(entry->TextArg & NoArg), exchange()->Journal + text, text_size))
		return false;
	copy_out(arg(entry->ResultsArg & NoArg), exchange()->Journal + results, results_size);
	complete_call(entry->Result);
	mailbox()->Replayed = results + whole_words(results_size);
	return true;
}
