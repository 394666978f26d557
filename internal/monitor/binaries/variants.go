package binaries

import (
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"

	"tandem/internal/monitor/record"
	"tandem/internal/report"
	"tandem/internal/tracee"
)

// Builds holds the file that each replica runs in PROGRAM's place. It is nil without variants.
type Builds []*File

// OpenBuilds opens the variants of the program that the leader has stopped in, which the user named and
// which was found at a path. It refuses those that could never keep in step with it.
func (c *Cache) OpenBuilds(leader tracee.TID, name, path string, variants []string, replicas int) (Builds, error) {
	if len(variants) >= replicas {
		return nil, fmt.Errorf("each of the %d variants needs a follower: use --replicas %d", len(variants), len(variants)+1)
	}
	program, err := c.Open(leader.Path("exe"))
	if err == nil {
		// A script would be read by the same interpreter in every replica.
		_, err = c.Open(path)
	}
	if err != nil {
		return nil, record.Unsupported(fmt.Sprintf("cannot run %s with --variant, which is for compiled programs: %v", report.Escape(name), withoutPath(err)))
	}
	all := slices.Repeat(Builds{program}, replicas)
	for i, path := range variants {
		variant, err := c.Open(path)
		if err == nil {
			err = program.checkVariant(variant)
		}
		if err != nil {
			return nil, record.Unsupported(fmt.Sprintf("cannot run %s as a variant of %s: %v", report.Escape(path), program.Name, withoutPath(err)))
		}
		all[i+1] = variant
	}
	return all, nil
}

// withoutPath drops a path that the message gives already, and escaped.
func withoutPath(err error) error {
	if inner, ok := errors.AsType[*os.PathError](err); ok {
		return inner.Err
	}
	return err
}

// checkVariant looks for a difference that would show in the calls that load the two files.
func (b *File) checkVariant(variant *File) error {
	loads := func(b *File) string {
		if b.Image.Interp() == "" {
			return "nothing"
		}
		return report.Escape(strings.Join(append(b.Image.Needed(), b.Image.Interp()), ", "))
	}
	info, err := variant.Handle.Stat()
	switch {
	case err != nil:
		return err
	case info.Mode()&(os.ModeSetuid|os.ModeSetgid) != 0:
		return errors.New("it is a set-id program")
	case loads(variant) != loads(b):
		return fmt.Errorf("it loads %s, but the program loads %s; link both with the same libraries, in the same order", loads(variant), loads(b))
	case variant.Image.ExecStack() != b.Image.ExecStack():
		return errors.New("only one of them has an executable stack")
	}
	return nil
}

// Include reports whether followers run their own builds when the leader runs exe.
func (all Builds) Include(exe *File) bool { return all != nil && all[0].id == exe.id }

// PathFor returns the file that a follower starts with: its own build, or else the leader's.
func (all Builds) PathFor(replica int, leader tracee.TID) string {
	if all == nil {
		return leader.Path("exe")
	}
	return fmt.Sprintf("/proc/self/fd/%d", all[replica].Handle.Fd())
}

// FileFor returns the file that a follower executes when the leader has executed exe.
func (all Builds) FileFor(replica int, exe *File) *os.File {
	if all.Include(exe) {
		return all[replica].Handle
	}
	return exe.Handle
}
