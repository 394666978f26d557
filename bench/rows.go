package main

import (
	"time"

	"tandem/bench/results"
)

// The contenders of every row.
const baselineName, tandemName = "baseline", "tandem"

func pair(baseline, tandem probe) contest {
	return contest{contenders: []contender{{baselineName, baseline}, {tandemName, tandem}}}
}

// A yardstick says how a row's two series are shown and compared.
type yardstick struct {
	baseline string
	show     func(float64) string
	compare  func(tandem, baseline float64) float64
	unit     string // of the comparison
}

var (
	ofFloor    = yardstick{"floor", duration, results.Ratio, ""}
	ofBare     = yardstick{"bare", duration, results.Ratio, ""}
	ofNative   = yardstick{"native", duration, results.Ratio, ""}
	ofRequests = yardstick{"native", rate, results.Ratio, ""}
	ofFew      = yardstick{"few", duration, results.Ratio, ""}
	ofWarm     = yardstick{"warm", duration, results.Ratio, ""}
	ofUntimed  = yardstick{"no timer", duration, results.Ratio, ""}
	ofQuiet    = yardstick{"idle", duration, results.Ratio, ""}
	overCopies = yardstick{"floor", memory, results.Difference, " MiB"}
)

// A target is the highest acceptable figure.
type target float64

const (
	noTarget    target = 0
	meanTarget  target = 1.10
	worstTarget target = 1.40
)

// A row is one line of the table. To add a benchmark, add a row.
type row struct {
	name, work string
	yardstick
	target target
	setup  setup
}

// parallelRows are summed up by their geometric mean and their worst.
var parallelRows = []row{
	{"x264", "Encode video", ofFloor, worstTarget, overFloor(x264)},
	{"vips", "Blur an image", ofFloor, worstTarget, overFloor(vips)},
	{"xz", "Compress text", ofFloor, worstTarget, overFloor(xz)},
	{"pigz", "Compress text", ofFloor, worstTarget, overFloor(pigz)},
	{"zstd", "Compress text", ofFloor, worstTarget, overFloor(zstd)},
	{"pbzip2", "Compress text", ofFloor, worstTarget, overFloor(pbzip2)},
	{"kernel/locks", "Like fluidanimate", ofFloor, worstTarget, overFloor(locksKernel)},
	{"kernel/malloc", "Like swaptions", ofFloor, worstTarget, overFloor(mallocKernel)},
	{"kernel/barriers", "Like streamcluster", ofFloor, worstTarget, overFloor(barriersKernel)},
	{"kernel/pipeline", "Like dedup", ofFloor, worstTarget, overFloor(pipelineKernel)},
	{"kernel/dedup", "Like dedup, with its allocator", ofFloor, worstTarget, overFloor(dedupKernel)},
	{"kernel/stdio", "Like blackscholes", ofFloor, worstTarget, overFloor(stdioKernel)},
}

var rgRow = row{"rg", "Search a tree of small files", ofFloor, 3, overFloor(rg)}

var rows = append(parallelRows, rgRow,
	row{"i386/xz", "Compress text, in 32 bits", ofFloor, 1.25, overFloor(xz32)},
	row{"i386/pigz", "Compress text, in 32 bits", ofFloor, 1.25, overFloor(pigz32)},
	row{"dd/strict", "A call in `dd bs=64`", ofBare, 1.2, ddCall(strict, 3000)},
	row{"dd/balanced", "A call in `dd bs=64`", ofBare, 0.25, ddCall(balanced, 15_000)},
	row{"dd/fast", "A call in `dd bs=64`", ofBare, 0.05, ddCall(fast, 750_000)},
	row{"clock", "`clock_gettime`", ofBare, 0.005, clockCall},
	row{"call/open", "`open` or `close`, with a second thread", ofBare, 0.25, threadedCall("open")},
	row{"call/stat", "`stat`, with a second thread", ofBare, 0.25, threadedCall("stat")},
	row{"call/getrandom", "`getrandom`, with a second thread", ofBare, 0.25, threadedCall("getrandom")},
	row{"call/write", "`write` to a file, with a second thread", ofBare, 0.25, threadedCall("write")},
	row{"call/mmap", "`mmap` or `munmap`, with a second thread", ofBare, noTarget, threadedCall("mmap")},
	row{"mutex", "An uncontended lock and unlock", ofNative, 3.5, lockAndUnlock},
	row{"nginx/balanced", "Requests for a 1 KiB file", ofRequests, 4, nginx.under(balanced)},
	row{"nginx/fast", "Requests for a 1 KiB file", ofRequests, 2.5, nginx.under(fast)},
	row{"nginx-logged/balanced", "The same, with two workers and an access log", ofRequests, 4, loggedNginx.under(balanced)},
	row{"nginx-logged/fast", "The same, with two workers and an access log", ofRequests, 2.5, loggedNginx.under(fast)},
	row{"nginx-connections", "The first, with a connection for each request", ofRequests, noTarget, closingNginx.under(balanced)},
	row{"redis/balanced", "Requests for a key", ofRequests, 2.5, redis.under(balanced)},
	row{"redis/fast", "Requests for a key", ofRequests, 1.8, redis.under(fast)},
	row{"memcached/balanced", "Requests for a key", ofRequests, 4, memcached.under(balanced)},
	row{"memcached/fast", "Requests for a key", ofRequests, 2.5, memcached.under(fast)},
	row{"start", "Start and exit, with 4 threads", ofBare, 500, startAndExit},
	row{"first-run", "A short ffmpeg job, with an empty site cache", ofWarm, 5, firstRun(ffmpeg)},
	row{"window/galculator", "Time to the first window: GTK 3", ofNative, 3, firstWindow("galculator")},
	row{"window/gnome-calculator", "GTK 4, with OpenGL", ofNative, 3, firstWindow("gnome-calculator")},
	row{"window/evince", "GTK 3, with a PDF", ofNative, 3, firstWindow("evince", "pages.pdf")},
	row{"window/featherpad", "Qt 5", ofNative, 3, firstWindow("featherpad", "--standalone")},
	row{"window/xterm", "Xlib", ofNative, 3, firstWindow("xterm")},
	row{"window/mupdf", "Xlib, with a PDF", ofNative, 3, firstWindow("mupdf", "pages.pdf")},
	row{"window/feh", "Xlib, with an image", ofNative, 3, firstWindow("feh", "red.png")},
	row{"memory/base", "Memory, with one worker", overCopies, 30, baseMemory},
	row{"memory/thread", "Memory for each further thread", overCopies, 2, threadMemory},
	row{"crowd/threads", "A call among 200 threads, over 20", ofFew, 1.5, tenTimes("threads", 20)},
	row{"crowd/descriptors", "A call among 900 descriptors, over 90", ofFew, 1.5, tenTimes("descriptors", 90)},
	row{"crowd/mappings", "A call among 3,000 mappings, over 300", ofFew, 1.5, tenTimes("mappings", 300)},
	row{"neighbour", "A call beside a process that writes 64 MiB at a time", ofQuiet, noTarget, besideWriter(64)},
	row{"stampede", "300 threads on one mutex, over 30", ofFew, 15, stampede(30)},
	row{"timer", "Locks and calls under a 100 µs interval timer", ofUntimed, noTarget, underTimer(100 * time.Microsecond)},
)
