package calls

import (
	"bytes"
	"flag"
	"os"
	"slices"
	"strings"
	"testing"

	"tandem/internal/guest"
	"tandem/internal/guest/sys"

	"golang.org/x/sys/unix"
)

var update = flag.Bool("update", false, "rewrite docs/syscalls.md")

func TestDocPage(t *testing.T) {
	const page = "../../docs/syscalls.md"
	var want bytes.Buffer
	if err := WriteMarkdown(&want); err != nil {
		t.Fatal(err)
	}
	if *update {
		if err := os.WriteFile(page, want.Bytes(), 0o644); err != nil {
			t.Fatal(err)
		}
	}
	if got, err := os.ReadFile(page); err != nil || !bytes.Equal(got, want.Bytes()) {
		t.Errorf("docs/syscalls.md is stale (%v); run go test ./internal/calls -run TestDocPage -update", err)
	}
}

func TestWriteTable(t *testing.T) {
	var text strings.Builder
	if err := WriteTable(&text); err != nil {
		t.Fatal(err)
	}
	words := strings.Join(strings.Fields(text.String()), " ")
	for _, line := range []string{"write leader output", "ioctl TCGETS leader effect", "rseq absent ENOSYS: the kernel"} {
		if !strings.Contains(words, line) {
			t.Errorf("the table lacks %q", line)
		}
	}
}

func TestEveryNumberHasOneRow(t *testing.T) {
	count := map[Number]int{}
	for _, subject := range subjects {
		for nr := range subject {
			count[nr]++
		}
	}
	for nr := range Number(1024) {
		want := 0
		if nr <= sys.Uprobe || sys.PidfdSendSignal <= nr && nr <= sys.FileSetattr {
			want = 1
		}
		if named := slices.Contains(slices.Collect(sys.Known()), nr); count[nr] != want || named != (want == 1) {
			t.Errorf("%v has %d rows, want %d; named: %t", nr, count[nr], want, named)
		}
	}
}

func TestCommandsAreDistinct(t *testing.T) {
	var check func(n *node)
	check = func(n *node) {
		if n.selector == nil {
			return
		}
		if len(n.branches().commands) != len(n.selector.commandsIn(guest.Native)) {
			t.Errorf("%s %s lists a value twice", n.Name, n.Command)
		}
		for value, child := range n.branches().commands {
			if value&^n.selector.mask != 0 {
				t.Errorf("%s %s can never be selected", child.Name, child.Command)
			}
			check(child)
		}
	}
	for _, n := range table {
		check(n)
	}
}

func TestRowsAreWellFormed(t *testing.T) {
	for _, r := range Rows() {
		fail := func(problem string) { t.Errorf("%s %s: %s", r.Name, r.Command, problem) }
		if (r.Reason != "") != (r.Who == Absent || r.Who == Refused) || (r.Errno != 0) != (r.Who == Absent) {
			fail("the reason or errno does not fit the handling")
		}
		if len(r.args) > maxArgs {
			fail("too many arguments")
		}
		checkSiblings(r.args, 0, fail)
	}
}

// checkSiblings checks what the walkers assume of the table.
func checkSiblings(args []arg, depth int, fail func(problem string)) {
	if len(args) > maxFields || depth > maxDepth {
		fail("a structure is too large or too deep")
	}
	for i, a := range args {
		if c := a.when; c != (condition{}) && (c.sibling >= len(args) || args[c.sibling].mask == 0) {
			fail("a condition tests no number")
		}
		if a.kind == kindCookie && depth != 1 {
			fail("a cookie is out of reach")
		}
		if e := a.count; e.source == sourcePointee && (e.sibling < i || args[e.sibling].kind != kindPointer) {
			fail("a length would be copied before its buffer")
		} else if e.source != sourceNone && e.source != sourcePointee && (args[e.sibling].kind != kindNumber || !args[e.sibling].read) {
			fail("a length is not a compared number")
		}
		if a.shape != nil {
			checkSiblings(a.shape.fields, depth+1, fail)
		}
	}
}

func TestStructureSizes(t *testing.T) {
	for name, c := range map[string]struct {
		pointer arg
		want    uint64
	}{
		"pollfd":      {pollfds, 8},
		"epoll_event": {epollEvents, 12},
		"mmsghdr in":  {messages(incoming), unix.SizeofMsghdr + 8},
		"mmsghdr out": {messages(outgoing(pad(4))), unix.SizeofMsghdr + 8},
		"flock":       {fileLock(long, long, pad(4), 0), 32},
		"sigaction":   {sigaction, 32},
		"sigevent":    {sigevent, 64},
		"siginfo":     {receivedInfo, 128},
		"clone_args":  {ref(cloneArgs), 88},
	} {
		if got := c.pointer.shape.size; got != c.want {
			t.Errorf("%s has %d bytes, want %d", name, got, c.want)
		}
	}
}
