package learn

import (
	"path/filepath"
	"slices"
	"strings"
)

// folders are those in whose files a program has put bytes that differed between replicas.
type folders []string

// mostFolders ends the search for a program that makes a new one in each run.
const mostFolders = 8

func isWithin(path, folder string) bool { return strings.HasPrefix(path+"/", folder+"/") }

// with returns the list that also covers a file, and whether that is news.
func (f folders) with(file string) (folders, bool) {
	folder := filepath.Dir(file)
	covers := func(known string) bool { return isWithin(folder, known) }
	if !filepath.IsAbs(file) || folder == "/" || len(f) == mostFolders || slices.ContainsFunc(f, covers) {
		return f, false
	}
	return append(slices.DeleteFunc(slices.Clone(f), func(known string) bool { return isWithin(known, folder) }), folder), true
}
