package tracee

// Futex commands, and the flags that keep one inside its process and pick its clock.
const (
	FutexWait       = 0
	FutexWake       = 1
	FutexWaitBitset = 9
	FutexWakeBitset = 10
	FutexPrivate    = 128
	FutexRealtime   = 256
)
