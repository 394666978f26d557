package main

import (
	"cmp"
	"embed"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"syscall"
	"time"
)

//go:embed inputs
var recipes embed.FS

// nobody runs the programs if the survey is root's. Several of them would otherwise refuse to start, or
// change to a user of their own.
const nobody = 65534

// workshop is the folder in which programs run, with their inputs, a copy of tandem that any user can
// reach, and a web server for the proxies to stand before.
type workshop struct {
	dir       string
	temporary bool
	limit     time.Duration
	user      *syscall.Credential // nil for the caller
	origin    net.Listener
}

// openWorkshop prepares dir, or a temporary folder if that is empty.
func openWorkshop(dir, tandem string, limit time.Duration) (w *workshop, err error) {
	w = &workshop{temporary: dir == "", limit: limit}
	if os.Getuid() == 0 {
		w.user = &syscall.Credential{Uid: nobody, Gid: nobody}
	}
	if w.temporary {
		w.dir, err = os.MkdirTemp("", "tandem-survey-")
	} else {
		w.dir, err = filepath.Abs(dir)
	}
	if err != nil {
		return nil, err
	}
	if err := w.furnish(tandem); err != nil {
		w.close()
		return nil, err
	}
	return w, nil
}

func (w *workshop) path(names ...string) string {
	return filepath.Join(append([]string{w.dir}, names...)...)
}

func (w *workshop) furnish(tandem string) error {
	binary, err := os.ReadFile(tandem)
	if err != nil {
		return err
	}
	if w.origin, err = net.Listen("tcp", "127.0.0.1:0"); err != nil {
		return err
	}
	go func() { _ = http.Serve(w.origin, http.FileServer(http.Dir(w.path("in")))) }() // until it is closed
	return cmp.Or(w.makeFolder(w.dir), os.WriteFile(w.path("tandem"), binary, 0o755), w.makeInputs())
}

// makeInputs leaves alone those of an earlier survey in the same folder.
func (w *workshop) makeInputs() error {
	if _, err := os.Stat(w.path("in")); !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	if err := cmp.Or(os.RemoveAll(w.path("inputs")), os.CopyFS(w.dir, recipes)); err != nil {
		return err
	}
	maker := program{Name: "making", Script: `bash -e "$HOME/inputs/make.sh"`}
	switch made, err := w.run(maker, natively); {
	case err != nil:
		return err
	case made.status != 0:
		return fmt.Errorf("cannot make the inputs: %s", made.account())
	}
	return os.Rename(w.path("runs", maker.Name, "work"), w.path("in"))
}

// makeFolder makes one that the programs' user can write to.
func (w *workshop) makeFolder(path string) error {
	if err := os.MkdirAll(path, 0o755); err != nil || w.user == nil {
		return err
	}
	return os.Chown(path, nobody, nobody)
}

func (w *workshop) close() {
	if w.origin != nil {
		w.origin.Close()
	}
	if w.temporary {
		os.RemoveAll(w.dir)
	}
}
