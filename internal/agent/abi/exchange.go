package abi

// An Exchange is memory that one thread of one replica shares with the monitor. Only threads that make
// many calls get one.
type Exchange struct {
	// The buffers of a posted call. Their bytes lie in Inline, in turn, each from a multiple of 8.
	PieceCount, Used uint32
	Pieces           [MaxPieces]Piece
	_                [56]byte
	Inline           [InlineSize]byte

	// Journal holds an Entry for each call that the leader has had answered since the last rendezvous. Each follower
	// has its own, which the leader cannot reach.
	Journal [JournalSize]byte
}

// Sizes of an Exchange.
const (
	ExchangeSize = 128 << 10
	MaxPieces    = 12
	InlineSize   = 32<<10 - 256
	JournalSize  = 96 << 10
	// MostReceived bounds the room for results, each page of which is tried before the call.
	MostReceived = 16 << 10
	// MostUpdated bounds what is handed over of an array that the kernel fills from its start.
	MostUpdated = 768
	// MostText bounds a string.
	MostText = 1024
)

// Exchanges is how many an address space has in each replica.
const Exchanges = 48

// A Piece is some of a thread's memory.
type Piece struct {
	At   uint64
	Size uint32
	Form Form // at most InlineText
}

// Inline describes one buffer of a call.
type Inline struct {
	Unit uint16
	Form Form
	// The low half is the argument that points to it. The high half is that which counts units, or NoArg.
	Args uint8
}

// MaxInlines is how many buffers of a call the Index describes.
const MaxInlines = 2

// NoArg stands for none of a call's arguments.
const NoArg = 7

// Form says which way a buffer's bytes go.
type Form uint8

// The forms.
const (
	InlineNone Form = iota
	InlineReceived
	InlineUpdated
	InlineSent
	InlineText
	InlineGathered
	InlineMessage
)

// DeferredWrite is the Number of an Entry that holds nothing else. The follower must bring its call to the monitor.
const DeferredWrite = CallLimit

// An Entry is one input in a journal. A string follows it, and then the results, each up to a multiple of 8.
type Entry struct {
	Position              uint64 // in the ring, when the leader made the call
	Result                int64
	Values, Masks         [6]uint64 // of a pointer, only whether it is null
	Number                uint32
	TextSize, ResultsSize uint32
	Pointers              uint8 // a bit for each argument
	TextArg, ResultsArg   uint8
	_                     uint8
}
