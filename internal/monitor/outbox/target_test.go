package outbox

import (
	"bytes"
	"errors"
	"io"
	"math"
	"net"
	"os"
	"path/filepath"
	"syscall"
	"testing"

	"golang.org/x/sys/unix"

	"tandem/internal/tracee"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// targetOf takes one of the test's own files for the program's.
func targetOf(t *testing.T, file syscall.Conn) (to Target) {
	table, err := tracee.TID(os.Getpid()).Descriptors(new(tracee.FileSystems))
	must(t, err)
	defer table.Close()
	raw, err := file.SyscallConn()
	must(t, err)
	must(t, raw.Control(func(fd uintptr) { to.FD = tracee.FD(fd) }))
	var ok bool
	if to.File, ok = table.Duplicate(to.FD); !ok {
		t.Fatal("cannot duplicate a descriptor")
	}
	t.Cleanup(to.File.Close)
	to.Ports, to.Flags = to.File.Ports(), to.File.Flags()
	return to
}

func connect(t *testing.T) (near, far *net.TCPConn) {
	listener, err := net.ListenTCP("tcp", &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1)})
	must(t, err)
	defer listener.Close()
	far, err = net.DialTCP("tcp", nil, listener.Addr().(*net.TCPAddr))
	must(t, err)
	near, err = listener.AcceptTCP()
	must(t, err)
	t.Cleanup(func() { near.Close(); far.Close() })
	return near, far
}

func open(t *testing.T, path string, flags int) *os.File {
	file, err := os.OpenFile(path, flags, 0)
	must(t, err)
	t.Cleanup(func() { file.Close() })
	return file
}

func TestSlackOfFiles(t *testing.T) {
	fileOf := func(size, flags int) *os.File {
		path := filepath.Join(t.TempDir(), "file")
		must(t, os.WriteFile(path, make([]byte, size), 0o600))
		return open(t, path, flags)
	}
	fd, err := unix.MemfdCreate("sealable", unix.MFD_ALLOW_SEALING)
	must(t, err)
	sealable := os.NewFile(uintptr(fd), "memfd")
	defer sealable.Close()
	_, err = sealable.WriteString("x")
	must(t, err)
	const appends = os.O_WRONLY | os.O_APPEND
	for name, c := range map[string]struct {
		file *os.File
		want uint64
	}{
		"the rest of a block": {fileOf(4096-100, appends), 100},
		"a new block":         {fileOf(4096, appends), 0},
		"not at the end":      {fileOf(1, os.O_WRONLY), 0},
		"synchronous":         {fileOf(1, appends|os.O_SYNC), 0},
		"only for reading":    {fileOf(1, os.O_RDONLY|os.O_APPEND), 0},
		"may be sealed":       {sealable, 0},
		"a sink":              {open(t, os.DevNull, os.O_WRONLY), math.MaxUint64},
		"a full device":       {open(t, "/dev/full", os.O_WRONLY), 0},
	} {
		if got := new(Run).slackOf(targetOf(t, c.file)); got != c.want {
			t.Errorf("%s: %d bytes may be deferred, want %d", name, got, c.want)
		}
	}
}

func TestOnlyAnIdleConnectionHasSlack(t *testing.T) {
	near, far := connect(t)
	to := targetOf(t, near)
	if got := new(Run).slackOf(to); got != MostPerConnection {
		t.Errorf("a new connection takes %d bytes", got)
	}
	for errno := unix.Errno(0); errno == 0; {
		_, errno = to.File.Send(make([]byte, 1<<20), 0)
	}
	must(t, far.CloseWrite())
	if new(Run).slackOf(to) != 0 || new(Run).slackOf(targetOf(t, far)) != 0 {
		t.Error("a write to a connection that is full, or shut down, may be deferred")
	}
}

func TestBytesAreLostOnlyWithTheirConnection(t *testing.T) {
	near, far := connect(t)
	to, sent := targetOf(t, near), bytes.Repeat([]byte("more than any buffer takes"), 4<<20)
	must(t, Deliver(&Write{Target: to}, to.File, sent))
	got, err := io.ReadAll(far)
	if !errors.Is(err, unix.ECONNRESET) || !bytes.HasPrefix(sent, got) {
		t.Errorf("the peer got %d bytes and then %v", len(got), err)
	}
	must(t, Deliver(&Write{Target: to}, to.File, sent[:1]))
	if _, errno := to.File.Send(sent[:1], 0); errno != unix.ECONNRESET {
		t.Errorf("the program's next call gives %v", errno)
	}
}

func TestAFileThatFailsEndsTheRun(t *testing.T) {
	to := targetOf(t, open(t, os.DevNull, os.O_RDONLY))
	if err := Deliver(&Write{Target: to}, to.File, []byte("x")); !errors.Is(err, unix.EBADF) {
		t.Errorf("got %v", err)
	}
}
