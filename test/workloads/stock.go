package workloads

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"tandem/test/corpus"
	"tandem/test/harness"
)

// Block sizes are small enough that every thread gets several blocks of the input.
var stockPrograms = []struct {
	name, command string
	unordered     bool // the order of its lines depends on the schedule
}{
	{name: "xz", command: "xz -T4 -1 --block-size=128KiB -c text"},
	{name: "pigz", command: "pigz -p4 -c text"},
	{name: "zstd", command: "zstd -T4 -1 -B512KiB -c long"},
	{name: "pbzip2", command: "pbzip2 -p4 -b1 -c text"},
	{name: "rg", command: "rg -j4 -n ^[a-f]+.[a-m]+$ tree", unordered: true},
	{name: "x264", command: "x264 --threads 4 --quiet --no-progress --input-res 176x144 -o - video.yuv"},
	{name: "lbzip2", command: "lbzip2 -n4 -1 -c text"},
	{name: "plzip", command: "plzip -n4 -0 -B128KiB -c text"},
	{name: "pixz", command: "pixz -p4 -0 -f0.5 -t -i text -o /dev/stdout"},
	{name: "unxz", command: "xz -T4 -d -c text.xz"},
	{name: "unpigz", command: "pigz -p4 -d -c text.gz"},
	{name: "unlbzip2", command: "lbzip2 -n4 -d -c text.bz2"},
}

// ForEachStock runs a subtest for each stock program. Its runs must print what a native one does.
func ForEachStock(t *testing.T, test func(*testing.T, Workload)) {
	dir := stockInputs(t)
	for _, stock := range stockPrograms {
		t.Run(stock.name, func(t *testing.T) {
			command := harness.Command{Args: strings.Fields(stock.command), Dir: dir}
			output := func(r harness.Result) harness.Result {
				if stock.unordered {
					r.Stdout = strings.Join(slices.Sorted(strings.Lines(r.Stdout)), "")
				}
				return r.Succeeded().Require(r.Stdout != "", "no output")
			}
			native := output(command.Native(t))
			test(t, Workload{command, func(r harness.Result) harness.Result { return output(r).Printed(native.Stdout) }})
		})
	}
}

func stockInputs(t *testing.T) (dir string) {
	dir = t.TempDir()
	long := corpus.Text(1, 3<<20) // zstd has no small blocks
	text := long[:1<<20]
	if harness.Soaking() {
		text = long
	}
	harness.WriteFile(t, dir, "long", long)
	harness.WriteFile(t, dir, "text", text)
	harness.WriteFile(t, dir, "video.yuv", corpus.Video(176, 144, 30))
	for i := range 64 {
		harness.WriteFile(t, dir, fmt.Sprintf("tree/%d/%d.txt", i%8, i), corpus.Text(uint64(i), 64<<10))
	}
	const compress = "xz -k -T4 -0 --block-size=128KiB text && pigz -k text && lbzip2 -k -1 text"
	harness.Command{Args: []string{"sh", "-c", compress}, Dir: dir}.Native(t).Succeeded()
	return dir
}
