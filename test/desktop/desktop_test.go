// Package desktop runs X11 programs on a private display, and drives them with xdotool.
package desktop

import (
	"fmt"
	"os"
	"slices"
	"strings"
	"syscall"
	"testing"

	"tandem/test/display"
	"tandem/test/harness"
)

func TestMain(m *testing.M) { harness.Main(m) }

func newDisplay(t *testing.T) *display.Display {
	t.Helper()
	d, err := display.Start()
	harness.Check(t, err)
	t.Cleanup(d.Stop)
	return d
}

func on(d *display.Display, c harness.Command) harness.Command {
	c.Env = d.Env
	return c
}

func client(t *testing.T, d *display.Display, args ...string) harness.Command {
	return on(d, harness.Cmd(append([]string{harness.Compile(t, "testdata/client.c", "-lX11", "-lxcb")}, args...)...))
}

func TestAnOverReadNeverReachesTheServer(t *testing.T) {
	d := newDisplay(t)
	stored := func() string {
		text, err := d.Do("xprop", "-root", "CUT_BUFFER0")
		harness.Check(t, err)
		return text
	}
	harness.Repeat(t, 30, func(t *testing.T) {
		client(t, d, "store", "5").Run(t).Succeeded().Silent()
		honest := stored()
		r := client(t, d, "store", "40").Run(t)
		r.Said("leaking a pointer", "client.c").Diverged()
		r.Require(stored() == honest && strings.Contains(honest, `"hello"`), "the server has %s", stored())
	})
	r := client(t, d, "store", "40").Native(t).Succeeded()
	r.Require(strings.Contains(stored(), "swordfish"), "natively, the server has only %s", stored())
}

func TestExtensionsThatShareMemoryAreHidden(t *testing.T) {
	c := client(t, newDisplay(t), "query", "MIT-SHM", "RENDER")
	native := c.Native(t).Succeeded().Printed("MIT-SHM 1 1\nRENDER 1 1\n")
	c.Run(t).Succeeded().Printed("MIT-SHM 0 0\nRENDER 1 1\n").Silent()
	profile := harness.WriteFile(t, t.TempDir(), "profile", []byte("version = 1\nprogram.client.x11-sharing = true\n"))
	c.With("--profile", profile).Run(t).Matches(native)
}

func TestASettingMayChangeWhileAProgramRuns(t *testing.T) {
	const schema, key = "org.gnome.calculator", "accuracy"
	harness.Repeat(t, 100, func(t *testing.T) {
		d := newDisplay(t)
		p := on(d, harness.Cmd("stdbuf", "-oL", "gsettings", "monitor", schema)).With("--no-weakening").Start(t)
		// It tells only of changes that come after it has subscribed.
		value := 0
		p.Until("three changes", func() bool {
			value++
			_, err := d.Do("gsettings", "set", schema, key, fmt.Sprint(value%50))
			harness.Check(t, err)
			return strings.Count(p.Output(), key) >= 3
		})
		p.Signal(syscall.SIGTERM)
		p.Wait().Ended(harness.KilledBy(syscall.SIGTERM))
	})
}

func TestOpenGLIsRenderedInSoftware(t *testing.T) {
	c := on(newDisplay(t), harness.Cmd("glxinfo", "-B")).With("--no-weakening")
	if harness.Policy() == "strict" {
		c = c.With("--diversity", "code") // Mesa hashes pointers, so its heap grows differently in each replica.
	}
	harness.Repeat(t, 30, func(t *testing.T) { c.Run(t).Succeeded().Shows("llvmpipe") })
}

// Elsewhere a native run has filled the cache.
func TestMesaAddsNothingToItsCache(t *testing.T) {
	harness.IgnoresPolicy(t)
	cache, calculator := t.TempDir(), programs[slices.IndexFunc(programs, func(p program) bool { return p.name == "gnome-calculator" })]
	calculator.args = append([]string{"env", "MESA_SHADER_CACHE_DIR=" + cache}, calculator.args...)
	calculator.close(calculator.use(t, harness.Command.Start))
	harness.Cmd("find", cache, "-type", "f", "-printf", "%f\n").Native(t).Succeeded().Printed("index\n")
}

func TestThreadsDrawWithCairoInParallel(t *testing.T) {
	c := harness.Cmd(harness.Compile(t, "testdata/drawing.c", "-l:libcairo.so.2")).With("--agent", "secure-woc")
	harness.Repeat(t, 100, func(t *testing.T) { c.Run(t).Finished() })
}

func TestAProfileLetsASetIDProgramRun(t *testing.T) {
	harness.IgnoresPolicy(t)
	dir := t.TempDir()
	helper := harness.WriteFile(t, dir, "helper", []byte(harness.ReadFile(t, "/bin/true")))
	harness.Check(t, os.Chmod(helper, 0o755|os.ModeSetgid))
	c := harness.Cmd("env", helper)
	c.Run(t).Ended(harness.StatusFailed).Said("set-id")
	c.With("--profile", harness.WriteFile(t, dir, "profile", []byte("version = 1\nprogram.helper.set-id = true\n"))).Run(t).Succeeded()
}
