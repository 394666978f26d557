package main

import (
	"cmp"
	"context"
	"crypto/sha256"
	_ "embed"
	"encoding/json"
	"fmt"
	"io/fs"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"time"
)

//go:embed prelude.sh
var prelude string

type manner bool

const natively, underTandem manner = false, true

// outcome is all that one run of a script has left.
type outcome struct {
	hung           bool
	status         int
	stdout, stderr string
	files          map[string][sha256.Size]byte // in its working folder
	log            string                       // what the program said besides, which is not compared
	report         struct{ Outcome, Diversity, Agent string }
}

func (o outcome) isEmpty() bool { return o.stdout == "" && len(o.files) == 0 }

func (o outcome) account() string {
	const longest = 5000
	said := o.stderr + o.log
	return fmt.Sprintf("status %d\n%s", o.status, said[max(0, len(said)-longest):])
}

// run runs a program's script in an empty folder, whose path is the same each time.
func (w *workshop) run(p program, how manner) (o outcome, err error) {
	dir := w.path("runs", p.Name)
	work, scratch, report := filepath.Join(dir, "work"), filepath.Join(dir, "tmp"), filepath.Join(dir, "tmp", "report.json")
	if err := cmp.Or(os.RemoveAll(dir), w.makeFolder(work), w.makeFolder(scratch)); err != nil {
		return o, err
	}
	port, err := freePort()
	if err != nil {
		return o, err
	}
	env := []string{"PATH=/usr/sbin:/usr/bin:/sbin:/bin", "LANG=C.UTF-8", "TZ=UTC", "SOURCE_DATE_EPOCH=1700000000", "HOME=" + w.dir,
		"TMPDIR=" + scratch, "IN=" + w.path("in"), "ORIGIN=" + w.origin.Addr().String(), fmt.Sprint("PORT=", port)}
	if how == underTandem {
		env = append(env, "REPORT="+report)
	}
	if o, err = w.shell(prelude+p.Script, work, env); err != nil {
		return o, err
	}
	// Neither file need exist. A run under tandem that left no report is judged as refused.
	log, _ := os.ReadFile(filepath.Join(scratch, "log"))
	text, _ := os.ReadFile(report)
	o.log, _ = string(log), json.Unmarshal(text, &o.report)
	o.files, err = digests(work)
	return o, err
}

func (w *workshop) shell(script, dir string, env []string) (o outcome, err error) {
	ctx, cancel := context.WithTimeout(context.Background(), w.limit)
	defer cancel()
	var stdout, stderr strings.Builder
	cmd := exec.CommandContext(ctx, "/bin/bash", "-c", script)
	cmd.Dir, cmd.Env, cmd.Stdout, cmd.Stderr, cmd.WaitDelay = dir, env, &stdout, &stderr, time.Second
	cmd.SysProcAttr = &syscall.SysProcAttr{Setsid: true, Credential: w.user, Pdeathsig: syscall.SIGKILL}
	if err := cmd.Start(); err != nil {
		return o, err
	}
	_ = cmd.Wait() // The outcome is in ProcessState.
	// A script that fails or hangs leaves its server behind. Replicas die with tandem.
	_ = syscall.Kill(-cmd.Process.Pid, syscall.SIGKILL)
	return outcome{hung: ctx.Err() != nil, status: cmd.ProcessState.ExitCode(), stdout: stdout.String(), stderr: stderr.String()}, nil
}

func freePort() (int, error) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return 0, err
	}
	defer listener.Close()
	return listener.Addr().(*net.TCPAddr).Port, nil
}

func digests(dir string) (map[string][sha256.Size]byte, error) {
	all, files := map[string][sha256.Size]byte{}, os.DirFS(dir)
	return all, fs.WalkDir(files, ".", func(name string, entry fs.DirEntry, err error) error {
		if err != nil || !entry.Type().IsRegular() {
			return err
		}
		content, err := fs.ReadFile(files, name)
		all[name] = sha256.Sum256(content)
		return err
	})
}
