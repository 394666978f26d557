package abi

// CallLimit bounds the numbers of the calls that the agent knows.
const CallLimit = 512

// Index follows the agent's code, and the scripts follow it.
type Index struct {
	Scripts [CallLimit]uint16  // the offset from the Index of the first script that a call may have
	Posters [CallLimit]Posters // who may post it
	Inlines [CallLimit][MaxInlines]Inline
	Wrapped [MaxWrapped]Wrapped // by the first argument of i386's socketcall
}

// MaxWrapped bounds that argument.
const MaxWrapped = 24

// Wrapped is the number of the call that socketcall makes, and how many words of arguments it reads for that.
type Wrapped struct{ Number, Words uint16 }

// Script heads the steps of a call that the agent may make without the monitor.
type Script struct {
	Number, CommandMask, Command uint32
	CommandArg, Steps            uint8
	Kind                         uint8 // it applies only while that is in Mailbox.Allowed
	Eager                        bool
}

// Step is one instruction of a script. Field and Count are offsets in the Block.
type Step struct {
	Action Action
	Field  uint8
	Count  uint8 // the field that counts bytes or structures, if any
	Offset uint8 // from the pointer in Field; for a loop, the steps to its other end
	Value  uint32
}

// Action is what a step does.
type Action uint8

// The actions. Where bytes are concerned, Value counts them if Count does not.
const (
	StepValue        Action = iota // compare the field's bits in Value
	StepNull                       // compare whether the field is null
	StepCompare                    // compare the bytes that it points to
	StepStore                      // replicate them
	StepStoreResult                // as many of them as the call's result has left
	StepRequireZero                // go to the monitor if the field has any of the bits in Value
	StepRequireEmpty               // or points to a byte other than zero
	StepSkipIfSet
	StepSkipIfNull
	StepLoop // over the structures that the field points to, of Value bytes each
	StepRepeat
	StepMeet // wait until the followers have agreed so far, or go to the monitor if one objects
	StepInvoke
	StepSend         // like StepInvoke, but the monitor finishes a short transfer
	StepWithoutPath  // like StepInvoke, but of the call in Value, which has the third argument for its second
	StepClockGettime // like StepInvoke, but with the vDSO if there is one
	StepGettimeofday
	StepTime
	StepMask    // note the new signal mask
	StepSignals // share whether a signal has come, which must be taken before the call returns
	StepEnd
)

// MayDiscard is the bit in Mailbox.Allowed that lets a thread give back pages.
const MayDiscard = 1 << 4

// MaxSteps bounds the records that a script makes without a look at the room in the ring.
const MaxSteps = 48

// MaxRounds bounds a loop. The kernel takes no more iovecs.
const MaxRounds = 1024

// MailboxesSize is the size of one replica's table of mailboxes.
const MailboxesSize = MaxThreads * 128

// Mailbox is where one thread leaves a call for the monitor, instead of stopping for it. Both write it.
type Mailbox struct {
	State  State
	Number uint32
	Args   [6]uint64
	Result int64

	Asleep uint32 // the thread waits on State
	// Set by the monitor:
	Open    Posters // the thread may post, and will be noticed
	Spin    bool    // an answer is near, so the thread should poll for it
	Allowed uint8   // the kinds of calls that it may make in process
	_       byte
	// Mask is the leader's signal mask. The kernel's copy is lost when it raises a fault.
	Mask uint64

	// Carried is how many bytes of results the monitor has left in the first piece of the Exchange.
	Carried uint32
	// The journal's entries end at Journaled, and a follower has come through them up to Replayed.
	Journaled, Replayed uint32
	_                   uint32

	Outcome int64 // of the thread's latest errand
}

// State is how far a posted call has come.
type State uint32

// The states. Only a call that is still Posted can be taken back by its thread.
const (
	MailEmpty State = iota
	MailPosted
	MailClaimed // the monitor waits for another replica, to which the thread should yield
	MailParked  // likewise, but other threads will have the core for a while
	MailServed  // the monitor is at work on it, so the thread need not yield to anyone
	MailAnswered
	MailDeclined // the thread must stop for the monitor after all
	MailErrand   // it must make the call that is now in Number and Args at the gate, and then bring its own again
)

// Posters is a set of roles.
type Posters uint8

// The roles.
const (
	LeaderPosts Posters = 1 << iota
	FollowerPosts
	HolderPosts // a leader for which the monitor has lately held files
	MemoryPosts // any thread that may be sent on an errand
	// Disguised is no role. An inherited filter could answer the call in a replica that stops for it, and not in one
	// that posts it. So it stops as a getpid, and that filter sees it only if the monitor has it made.
	Disguised
	ServedAlone // no role: a leader may get its answer before the followers have asked
)
