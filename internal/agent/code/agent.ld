/* The order of the agent's code. The monitor tells by a thread's place in it what a fault means. */
SECTIONS {
	.text : {
		*agent_amd64.o(.text)

		/* A fault from LeaderCall up to FollowerAbandon abandons the call. */
		*(.text.calls)
		*leader.o(.text .text.*)
		*follower.o(.text .text.*)
		*(.text.abandon)

		/* One in here has the thread stop for its call. */
		LoadInline = .;
		*inline.o(.text .text.*)
		*journal.o(.text .text.*)
		InlineLoaded = .;

		*mailbox.o(.text .text.*)

		/* The monitor appends the index of calls here, and then their scripts. */
		. = ALIGN(8);
		script_index = .;
	} =0xcccccccc

	.data : { *(.data* .bss* .rodata* .got* .igot* .plt* .iplt .rela*) }
	ASSERT(SIZEOF(.data) == 0, "the agent can have neither data nor relocations")

	/DISCARD/ : { *(.comment .note.*) }
}
