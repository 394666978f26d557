package space

import (
	"slices"

	"golang.org/x/sys/unix"

	"tandem/internal/mem"
	"tandem/internal/report"
)

// mappedFile is a file of data that every replica maps itself, as it was then. Only reports use it.
type mappedFile struct {
	mem.Range
	path        string
	inode       uint64
	size        int64
	lastWritten unix.Timespec
}

// maxMappedFiles bounds how many are remembered. The latest are.
const maxMappedFiles = 256

// NoteFile remembers a mapping of such a file.
func (sp *Space) NoteFile(r mem.Range, path string, stat *unix.Stat_t) {
	if len(sp.files) == maxMappedFiles {
		sp.files = slices.Delete(sp.files, 0, 1)
	}
	sp.files = append(sp.files, mappedFile{r, path, stat.Ino, stat.Size, stat.Mtim})
}

// A file that another has replaced is still mapped as it was.
func (f mappedFile) hasChanged() bool {
	var now unix.Stat_t
	return unix.Stat(f.path, &now) == nil && now.Ino == f.inode && (now.Size != f.size || now.Mtim != f.lastWritten)
}

func (sp *Space) forgetFiles(r mem.Range) {
	sp.files = slices.DeleteFunc(sp.files, func(f mappedFile) bool {
		if r.Covers(f.Range) && f.hasChanged() {
			sp.changedFile = report.Escape(f.path)
		}
		return r.Covers(f.Range)
	})
}

// ChangedFile returns the escaped name of a file that has changed while it was mapped, or "".
func (sp *Space) ChangedFile() string {
	if i := slices.IndexFunc(sp.files, mappedFile.hasChanged); i >= 0 {
		return report.Escape(sp.files[i].path)
	}
	for object := range sp.Objects() {
		if object.IsStale() {
			return object.Name
		}
	}
	return sp.changedFile
}
