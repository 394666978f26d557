// Package scan tells users what tandem finds in an ELF file, and what it cannot see there.
package scan

import (
	"errors"
	"fmt"
	"slices"

	"tandem/internal/image"
	"tandem/internal/names"
	"tandem/internal/report"
	"tandem/internal/sites"
)

// File is what a scan found. Its strings are escaped.
type File struct {
	Path    string `json:"path"`
	BuildID string `json:"build_id,omitempty"`
	// Disjoint means that the file's code can be at a different address in each replica.
	Disjoint bool      `json:"disjoint"`
	Counts   Counts    `json:"counts"`
	Warnings []Warning `json:"warnings"`
	Sites    []Site    `json:"sites"`
}

// Counts holds the number of sites in each category, and how many of them all have a mark.
type Counts struct {
	Atomic int `json:"atomic"`
	Fenced int `json:"fenced"`
	Plain  int `json:"plain"`
	Marked int `json:"marked"`
}

// Site is one sync op.
type Site struct {
	Offset   uint64 `json:"offset"` // its address in the file, as objdump and reports show it
	Category string `json:"category"`
	Marked   bool   `json:"marked,omitempty"` // by the header
	Function string `json:"function,omitempty"`
	File     string `json:"file,omitempty"`
	Line     int    `json:"line,omitempty"`
}

// Read scans the file at path.
func Read(path string) (File, error) {
	result := File{Path: report.Escape(path), Sites: []Site{}}
	f, handle, err := image.OpenPath(path)
	if err == nil {
		defer handle.Close()
		err = result.fill(f)
	}
	switch {
	case err == nil:
		return result, nil
	case errors.Is(err, image.ErrNotELF) || errors.Is(err, image.ErrX32) || errors.Is(err, image.ErrForeign):
		err = fmt.Errorf("it is %w; tandem reads ELF programs and libraries for x86-64 and i386", err)
	}
	return File{}, fmt.Errorf("cannot scan %s: %w", result.Path, err)
}

func (r *File) fill(f *image.File) error {
	list, err := sites.Scan(f)
	if err != nil {
		return err
	}
	marked, err := sites.Marked(f)
	if err != nil {
		return err
	}
	table := names.Load(f, "", names.SystemDebugDir)
	counters := map[sites.Kind]*int{sites.Atomic: &r.Counts.Atomic, sites.Fenced: &r.Counts.Fenced, sites.Plain: &r.Counts.Plain}
	for _, site := range list.Sites {
		counter, isSyncOp := counters[site.Kind]
		if !isSyncOp {
			continue
		}
		*counter++
		_, hasMark := slices.BinarySearch(marked, site.Addr)
		if hasMark {
			r.Counts.Marked++
		}
		frame := table.Frame(site.Addr)
		r.Sites = append(r.Sites, Site{frame.Offset, site.Kind.String(), hasMark, frame.Function, frame.File, frame.Line})
	}
	r.BuildID, r.Disjoint, r.Warnings = f.BuildID(), !f.Fixed(), warningsAbout(f)
	return f.Err()
}
