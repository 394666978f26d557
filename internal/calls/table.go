package calls

var subjects = []rows{
	descriptorRows, fileRows, attributeRows, waitRows, socketRows, memoryRows, threadRows,
	processRows, identityRows, signalRows, timeRows, ipcRows, systemRows,
}

// Arguments that several subjects share.
var (
	intArg  = in(fixed(4))
	intOut  = out(fixed(4))
	longOut = out(fixed(8)).in32(4)
	wideOut = out(fixed(8))
	fdPair  = out(fixed(8))

	// A timeval has the layout of a timespec.
	timespec    = ref(structure(seconds, fraction))
	timespecOut = out(fixed(16)).byDialect(8, 16)
	seconds     = wide.byDialect(4, 8)
	fraction    = long.byDialect(4, 8)
	// timeLeft is a timeout that the kernel counts down.
	timeLeft = ref(structure(seconds.on(always), fraction.on(always)))

	sigset = ref(structure(wideFlags))
	rusage = out(fixed(144)).in32(72)

	iovecIn  = structure(payload(lenIn(1)), size)
	iovecOut = structure(filled(lenIn(1)), size)
)

const maxIovecs = 1024

// gather and scatter point to as many iovecs as a sibling says.
func gather(count int) arg  { return array(iovecIn, lenIn(count).failsOver(maxIovecs)) }
func scatter(count int) arg { return array(iovecOut, lenIn(count).failsOver(maxIovecs)) }
