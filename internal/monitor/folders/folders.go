// Package folders leaves the bytes of some files to the leader: those under the folders that a profile
// names in leader-files. That is a weakening, for programs that keep stale bytes in their own files.
package folders

import (
	"slices"
	"strings"

	"tandem/internal/calls"
	"tandem/internal/monitor/check"
	"tandem/internal/monitor/inflight"
	"tandem/internal/monitor/replica"
	"tandem/internal/monitor/space"
	"tandem/internal/report"
	"tandem/internal/tracee"
)

// Applies reports whether a space's program has such folders. Under strict, none has.
func Applies(sp *space.Space, policy calls.Policy) bool {
	return policy != calls.Strict && len(sp.Settings.LeaderFiles.Folders) > 0
}

// Announce tells of the weakening as a program is loaded, or refuses it.
func Announce(sp *space.Space, policy calls.Policy) error {
	if !Applies(sp, policy) {
		return nil
	}
	files := sp.Settings.LeaderFiles
	var names []string
	for _, folder := range files.Folders {
		if folder == "." {
			folder = "its working folder"
		}
		names = append(names, report.Escape(folder))
	}
	return sp.Record.Weaken(sp.Program + " leaves the bytes of files under " + strings.Join(names, " and ") + " to the leader" +
		files.Because + "what it writes there is not compared, so a leak into those files, or through them, is not detected")
}

// Excuse returns a write whose bytes differ as it is to be compared again, if it is to such a file.
func Excuse(set *replica.Set, policy calls.Policy, asked check.Asked, found *check.Mismatch) (check.Asked, bool) {
	if !covers(set, tracee.FD(asked.Calls[0].Args[0])) {
		return asked, false
	}
	if policy == calls.Strict {
		found.Note = "a profile leaves that file to the leader, but --policy strict compares everything"
		return asked, false
	}
	asked.Payload, asked.Excused = check.Leaders, found
	return asked, true
}

// Admit runs before each attempt at such a write. It makes sure that the kernel will find the file
// that the monitor does.
func Admit(c *check.Call, flight *inflight.Thread) error {
	if c.Asked().Payload != check.Leaders {
		return nil
	}
	if err := flight.Pin(c.Of(0), nil); err != nil {
		return err
	}
	if !covers(c.Set(), tracee.FD(c.Args()[0])) {
		return c.Asked().Excused
	}
	return nil
}

// covers goes by where the open file is, whatever path led to it. One with a second hard link may
// also be elsewhere.
func covers(set *replica.Set, fd tracee.FD) bool {
	folders, leader := space.Of(set.Process()).Settings.LeaderFiles.Folders, set.Leader().ID()
	if len(folders) == 0 {
		return false
	}
	path, alone, regular := leader.RegularFile(fd)
	return regular && alone && slices.ContainsFunc(folders, func(folder string) bool {
		resolved, ok := leader.Folder(folder)
		return ok && strings.HasPrefix(path, strings.TrimSuffix(resolved, "/")+"/")
	})
}
