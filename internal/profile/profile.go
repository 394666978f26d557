// Package profile reads, writes and matches profiles: TOML files that give particular programs
// other settings, and particular ELF files more sites. docs/profiles.md describes the format.
package profile

import (
	"fmt"

	"tandem/internal/agent"
	"tandem/internal/image"
	"tandem/internal/layout"
)

// Version is the newest version of the format, and the one that Write uses.
const Version = 1

// Profile is the contents of one file.
type Profile struct {
	Comment  string // for Write to put first; may have several lines
	Programs []Program
	Modules  []Module
}

// Subject says which files an entry is for.
type Subject struct {
	// Name is the entry's own, and a pattern for the file's name unless there are Names or Marks.
	Name  string
	Names []string
	Marks
	// BuildID, if set, ties the entry to that build under any name. See the function BuildID.
	BuildID string
	Comment string // for Write to put above the entry
	Place   Place
}

// Program holds the settings for an executable. A zero value leaves its setting alone.
type Program struct {
	Subject
	Needs     []string // patterns; if there are any, the executable must be linked with such a library
	Movable   bool     // the file must not be linked at a fixed address
	Agent     agent.Kind
	Diversity layout.Level
	PageShift Switch
	// LeaderFiles are folders, absolute or below the working one, whose files get the leader's bytes
	// uncompared. An empty list that is not nil cancels that of a weaker entry.
	LeaderFiles []string
	Reason      string // completes the notice of a weakening
	SharesWithX bool   // an X server's extensions that share memory are not hidden
	AllowSetID  bool   // a set-id file is run, without its privileges

	rank int // set by Find: the higher, the stronger
}

// Switch is a setting that is on, off or not given.
type Switch uint8

// The states of a Switch.
const (
	Unset Switch = iota
	On
	Off
)

// Module holds what the scanner cannot find in an executable or a library.
type Module struct {
	Subject
	Sites          []Site
	Patterns       []Pattern
	ImplicitInputs []Function
	// Races means that the file's threads race in places that only Sites, Patterns or OrderAll can give.
	Races bool
	// OrderAll makes a sync op of every access in the file that could be to another thread's data.
	OrderAll bool
}

// Site is a memory access to order as a sync op.
type Site struct {
	Addr    image.Vaddr
	Comment string // for Write to put beside it
	Place   Place
}

// Function names a function by Symbol or, if that is empty, by Addr.
type Function struct {
	Symbol string
	Addr   image.Vaddr
	Place  Place
	// BuiltIn functions cover several versions of a file, so one that is missing is no mistake.
	BuiltIn bool
}

func (f Function) String() string {
	if f.Symbol == "" {
		return f.Addr.String()
	}
	return f.Symbol
}

// Place is where something was read.
type Place struct {
	File string
	Line int
}

func (p Place) String() string { return fmt.Sprintf("%s:%d", p.File, p.Line) }

// Errorf describes a mistake at p.
func (p Place) Errorf(format string, args ...any) error {
	return fmt.Errorf("%v: %w", p, fmt.Errorf(format, args...))
}
