// Package sites finds the instructions in an ELF file whose order or result must be the
// same in every replica.
//
// Locked instructions are plain to see, but an atomic load or store is an ordinary MOV. So
// the scanner works out which words the locked instructions name, and follows those words
// through registers, stack slots, arguments and globals. docs/sites.md lists the rules.
package sites

import (
	"cmp"
	"errors"
	"fmt"
	"slices"

	"tandem/internal/image"
)

// Kind says why an instruction is a site.
type Kind uint8

// The kinds of site. The first three are sync ops.
const (
	// Atomic is a LOCK-prefixed instruction or an XCHG.
	Atomic Kind = iota
	// Fenced is the store that follows a barrier.
	Fenced
	// Plain is any other access to a word that threads synchronise on.
	Plain
	// Timestamp is RDTSC or RDTSCP.
	Timestamp
	// CPUID is the instruction of that name.
	CPUID
	// Random is RDRAND or RDSEED.
	Random
	// Processor is RDPID.
	Processor
	// Seed makes an address into a seed for random numbers.
	Seed
	// Result is a return from a function that is an implicit input.
	Result
	// Call is a system call, which the agent may make in the program's place.
	Call
	// Hash is an XOR that makes an address into a 32-bit hash, which followers take from the leader.
	Hash
	// Spread is a division that picks, from a hash of the thread's address, where a search starts.
	// Any start will do, so it is given zero to divide.
	Spread
	// Salt is a LEA by which a function takes its own address, only to mix that into a hash. Any number
	// will do, so it is replaced.
	Salt
	// XlibQuery and XCBQuery start the function by which that library asks an X server for an extension.
	XlibQuery
	XCBQuery
	// Scratch is a call to malloc for a buffer that is sent with gaps in it. calloc is called instead.
	Scratch
	// Remainder is the SUB that ends the division of an address, for a hash that followers take from the leader.
	Remainder
)

func (k Kind) String() string {
	names := [...]string{"atomic", "fenced", "plain", "timestamp", "cpuid", "random", "processor", "seed", "result", "call", "hash", "spread", "salt", "xlib query", "xcb query", "scratch", "remainder"}
	if int(k) < len(names) {
		return names[k]
	}
	return fmt.Sprintf("kind %d", uint8(k))
}

// Site is one instruction to patch or trap.
type Site struct {
	Addr image.Vaddr
	Kind Kind
}

// List is what the patcher needs to know about a file.
type List struct {
	// Sites holds the sync ops, timestamps, spreads and calls, sorted by address.
	Sites []Site
	// Entries is what image.File.Entries says about the functions that hold Sites.
	Entries []image.Vaddr
}

// Scan finds the file's sync ops, timestamps and calls.
func Scan(f *image.File) (*List, error) {
	m := survey(f)
	refusal := m.applyRules()
	if !m.isLoader() {
		m.markCalls()
	}
	list := &List{Sites: m.sortedSites()}
	list.Entries = entriesNear(f, list.Sites)
	if m.work < 0 {
		refusal = errors.New("the code is too tangled to analyse")
	}
	if err := cmp.Or(f.Err(), refusal); err != nil {
		return nil, fmt.Errorf("cannot find the sync ops: %w", err)
	}
	return list, nil
}

func entriesNear(f *image.File, sites []Site) []image.Vaddr { return f.Entries(addressesOf(sites)) }

func addressesOf(sites []Site) []image.Vaddr {
	addrs := make([]image.Vaddr, len(sites))
	for i, site := range sites {
		addrs[i] = site.Addr
	}
	return addrs
}

func (m *module) sortedSites() []Site {
	sites := make([]Site, 0, len(m.sites))
	for addr, kind := range m.sites {
		sites = append(sites, Site{addr, kind})
	}
	slices.SortFunc(sites, byAddress)
	return sites
}

func byAddress(a, b Site) int { return cmp.Compare(a.Addr, b.Addr) }
