package main

import (
	"bytes"
	"errors"
	"time"

	"tandem/test/display"
)

// firstWindow compares the time until a desktop program has drawn something.
func firstWindow(args ...string) setup {
	return func(l lab) (contest, error) {
		if err := l.once("write the desktop's inputs", func() error { return display.WriteInputs(l.dir) }); err != nil {
			return contest{}, err
		}
		window := func(w way) probe { return func() (float64, error) { return l.timeWindow(w, args) } }
		// A program may show its window before the scan of libc has ended. Mesa has a cache too.
		_, err := l.execute(native, []string{l.tandem, "scan", "--cache", "/bin/true"})
		for _, w := range []way{native, l.monitored()} {
			if err == nil {
				_, err = window(w)()
			}
		}
		return pair(window(native), window(l.monitored())), err
	}
}

func (l lab) timeWindow(w way, args []string) (float64, error) {
	d, err := display.Start()
	if err != nil {
		return 0, err
	}
	defer d.Stop()
	cmd, stop := l.command(w, args)
	defer stop()
	var stderr bytes.Buffer
	cmd.Env, cmd.Stderr = append(cmd.Env, append(d.Env, "LC_ALL=C.UTF-8")...), &stderr
	start := time.Now()
	if err := cmd.Start(); err != nil {
		return 0, err
	}
	ended := make(chan error, 1)
	go func() { ended <- cmd.Wait() }()
	for {
		select {
		case err := <-ended:
			return 0, explain(errors.Join(errors.New("it showed no window"), err), stderr.Bytes())
		case <-time.After(time.Millisecond):
		}
		if shown, err := d.ShowsWindow(); shown || err != nil {
			elapsed := time.Since(start)
			_ = cmd.Process.Kill() // It may have ended.
			<-ended
			return elapsed.Seconds(), err
		}
	}
}
