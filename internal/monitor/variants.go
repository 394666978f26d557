package monitor

import (
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"

	"tandem/internal/agent"
	"tandem/internal/report"
	"tandem/internal/sites"
	"tandem/internal/tracee"
)

// builds holds the file that each replica runs in PROGRAM's place. It is nil without variants.
type builds []*binaryFile

// openBuilds opens the variants of the program that the leader has stopped in, and refuses those
// that could never keep in step with it.
func (m *monitor) openBuilds(leader tracee.TID) error {
	if len(m.Variants) == 0 {
		return nil
	}
	if len(m.Variants) >= m.Replicas {
		return fmt.Errorf("each of the %d variants needs a follower: use --replicas %d", len(m.Variants), len(m.Variants)+1)
	}
	path, _ := findProgram(m.Args[0])
	program, err := m.openBinary(leader.Path("exe"))
	if err == nil {
		// A script would be read by the same interpreter in every replica.
		_, err = m.openBinary(path)
	}
	if err != nil {
		return unsupported(fmt.Sprintf("cannot run %s with --variant, which is for compiled programs: %v", report.Escape(m.Args[0]), withoutPath(err)))
	}
	m.builds = slices.Repeat(builds{program}, m.Replicas)
	for i, path := range m.Variants {
		variant, err := m.openBinary(path)
		if err == nil {
			err = program.checkVariant(variant)
		}
		if err != nil {
			return unsupported(fmt.Sprintf("cannot run %s as a variant of %s: %v", report.Escape(path), program.name, withoutPath(err)))
		}
		m.builds[i+1] = variant
	}
	return nil
}

// withoutPath drops a path that the message gives already, and escaped.
func withoutPath(err error) error {
	if inner, ok := errors.AsType[*os.PathError](err); ok {
		return inner.Err
	}
	return err
}

// checkVariant looks for a difference that would show in the calls that load the two files.
func (b *binaryFile) checkVariant(variant *binaryFile) error {
	loads := func(b *binaryFile) string {
		if b.file.Interp() == "" {
			return "nothing"
		}
		return report.Escape(strings.Join(append(b.file.Needed(), b.file.Interp()), ", "))
	}
	info, err := variant.handle.Stat()
	switch {
	case err != nil:
		return err
	case info.Mode()&(os.ModeSetuid|os.ModeSetgid) != 0:
		return errors.New("it is a set-id program")
	case loads(variant) != loads(b):
		return fmt.Errorf("it loads %s, but the program loads %s; link both with the same libraries, in the same order", loads(variant), loads(b))
	case variant.file.ExecStack() != b.file.ExecStack():
		return errors.New("only one of them has an executable stack")
	}
	return nil
}

// include reports whether followers run their own builds when the leader runs exe.
func (all builds) include(exe *binaryFile) bool { return all != nil && all[0].id == exe.id }

// pathFor returns the file that a follower starts with: its own build, or else the leader's.
func (all builds) pathFor(replica int, leader tracee.TID) string {
	if all == nil {
		return leader.Path("exe")
	}
	return fmt.Sprintf("/proc/self/fd/%d", all[replica].handle.Fd())
}

// fileFor returns the file that a follower executes when the leader has executed exe.
func (all builds) fileFor(replica int, exe *binaryFile) *os.File {
	if all.include(exe) {
		return all[replica].handle
	}
	return exe.handle
}

// checkOrderable refuses to order sync ops in parallel if the builds have any of their own. One
// build's sites cannot be matched with another's. Plain sites are only suspects, which most files have.
func (s *set) checkOrderable() error {
	if s.space.agent == agent.Serial {
		return nil
	}
	for _, build := range s.space.variety.modules {
		if err := s.awaitPlan(build); err != nil {
			return err
		}
		if i := slices.IndexFunc(build.plan.Sites(), func(site sites.Site) bool { return site.Kind == sites.Atomic || site.Kind == sites.Fenced }); i >= 0 {
			return s.refuse("a sync op in the executable itself, at "+build.frame(build.plan.Sites()[i].Addr).String(),
				"with --variant, "+string(s.space.agent)+" can order only those of shared libraries; use --agent serial")
		}
	}
	return nil
}
