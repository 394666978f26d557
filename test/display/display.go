// Package display runs a private X server and session bus, for tests and benchmarks of desktop programs.
package display

import (
	"bufio"
	"encoding/binary"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
)

// The size of the screen.
const (
	Width  = 800
	Height = 640
)

// A Display has a home folder of its own. Nothing on it listens to the network, or blinks.
type Display struct {
	// Env leads a program to it.
	Env []string

	home    string
	servers []*exec.Cmd
}

// The calculator would otherwise fetch exchange rates.
const settings = `mkdir -p "$HOME/.config/gtk-3.0" "$HOME/.config/gtk-4.0"
printf '[Settings]\ngtk-cursor-blink=false\ngtk-enable-animations=false\n' |
	tee "$HOME/.config/gtk-3.0/settings.ini" >"$HOME/.config/gtk-4.0/settings.ini"
gsettings set org.gnome.calculator refresh-interval 0
test "$(gsettings get org.gnome.calculator refresh-interval)" = 0`

// Start returns one, which must be stopped.
func Start() (*Display, error) {
	home, err := os.MkdirTemp("", "tandem-display-")
	if err != nil {
		return nil, err
	}
	d := &Display{home: home, Env: []string{"HOME=" + home, "XDG_RUNTIME_DIR=" + home}}
	err = d.serve("DISPLAY=:", "Xvfb", "-displayfd", "1", "-nolisten", "tcp", "-noreset", "-nocursor", "-fbdir", home,
		"-screen", "0", fmt.Sprintf("%dx%dx24", Width, Height))
	if err == nil {
		err = d.serve("DBUS_SESSION_BUS_ADDRESS=", "dbus-daemon", "--session", "--nofork", "--print-address", "--address=unix:path="+home+"/bus")
	}
	if err == nil {
		_, err = d.Do("sh", "-ec", settings)
	}
	if err != nil {
		d.Stop()
		return nil, err
	}
	return d, nil
}

func (d *Display) command(args []string) *exec.Cmd {
	cmd := exec.Command(args[0], args[1:]...)
	cmd.Env = append([]string{"PATH=/usr/bin:/bin", "LANG=C.UTF-8"}, d.Env...)
	return cmd
}

// serve starts a server, whose first line of output completes a variable once it is ready.
func (d *Display) serve(variable string, args ...string) error {
	server := d.command(args)
	server.SysProcAttr = &syscall.SysProcAttr{Setpgid: true, Pdeathsig: syscall.SIGTERM}
	output, err := server.StdoutPipe()
	if err == nil {
		err = server.Start()
	}
	if err != nil {
		return err
	}
	d.servers = append(d.servers, server)
	line, err := bufio.NewReader(output).ReadString('\n')
	if err != nil {
		return fmt.Errorf("%s did not start: %w", args[0], err)
	}
	d.Env = append(d.Env, variable+strings.TrimSpace(line))
	return nil
}

// Stop ends the servers, and the services that the bus has started.
func (d *Display) Stop() {
	for _, server := range d.servers {
		_ = syscall.Kill(-server.Process.Pid, syscall.SIGTERM) // It may have ended.
		_ = server.Wait()
	}
	_ = os.RemoveAll(d.home) // A service may still be writing there.
}

// Do runs a short command, such as xdotool, and returns its output.
func (d *Display) Do(args ...string) (string, error) {
	output, err := d.command(args).Output()
	if failed, ok := errors.AsType[*exec.ExitError](err); ok {
		err = fmt.Errorf("%s: %w: %s", args[0], err, failed.Stderr)
	}
	return string(output), err
}

// A Colour is 0xRRGGBB.
type Colour uint32

// Rows returns the pixels of some rows of the screen, on which all else is black.
func (d *Display) Rows(first, count int) ([]Colour, error) {
	const pixelSize = 4
	screen, err := os.Open(filepath.Join(d.home, "Xvfb_screen0"))
	if err != nil {
		return nil, err
	}
	defer screen.Close()
	info, err := screen.Stat()
	if err != nil {
		return nil, err
	}
	raw, pixels := make([]byte, count*Width*pixelSize), make([]Colour, count*Width)
	_, err = screen.ReadAt(raw, info.Size()-int64((Height-first)*Width*pixelSize))
	for i := range pixels {
		pixels[i] = Colour(binary.LittleEndian.Uint32(raw[i*pixelSize:]) & 0xffffff)
	}
	return pixels, err
}

// ShowsWindow reports whether something has been drawn. With no window manager, windows lie at the top.
func (d *Display) ShowsWindow() (bool, error) {
	const row = 100
	pixels, err := d.Rows(row, 1)
	return slices.ContainsFunc(pixels, func(c Colour) bool { return c != 0 }), err
}

// Press gives the window the focus, and sends it keys by their names in xdotool.
func (d *Display) Press(keys ...string) error {
	_, err := d.Do("xdotool", "search", "--onlyvisible", "--name", ".", "windowfocus", "--sync", "mousemove", "20", "100")
	if err == nil {
		_, err = d.Do(append([]string{"xdotool", "key"}, keys...)...)
	}
	return err
}
