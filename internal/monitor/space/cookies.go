package space

import (
	"maps"
	"slices"

	"tandem/internal/mem"
)

// maxCookies bounds those of each kind that a space keeps.
const maxCookies = 1 << 20

// cookies are values that the kernel keeps and hands back, such as epoll_data. Each replica must get
// its own. Only those that all replicas once gave are translated: a leader that could have any value
// translated could point a follower anywhere, without knowing its layout.
type cookies struct {
	// pointers holds the leader's, where each follower's is its counterpart. Forked processes have
	// one layout, and may share an epoll instance, so they share this too.
	pointers map[uint64]struct{}
	odd      map[uint64][]uint64 // the rest of those that differ, by the leader's
}

func newCookies() cookies { return cookies{map[uint64]struct{}{}, map[uint64][]uint64{}} }

func (c cookies) fork() cookies { return cookies{c.pointers, maps.Clone(c.odd)} }

// Remember implements calls.Addresses.
func (sp *Space) Remember(values []uint64) {
	c, leaders := sp.cookies, values[0]
	equal, translated := true, true
	for r, value := range values {
		equal, translated = equal && value == leaders, translated && sp.Layout.Translate(mem.Addr(leaders), r) == mem.Addr(value)
	}
	switch delete(c.odd, leaders); {
	case !translated && len(c.odd) < maxCookies:
		c.odd[leaders] = slices.Clone(values)
	case !equal && len(c.pointers) < maxCookies:
		c.pointers[leaders] = struct{}{}
	}
}

// Recall implements calls.Addresses.
func (sp *Space) Recall(leader uint64, replica int) uint64 {
	if values, ok := sp.cookies.odd[leader]; ok {
		return values[replica]
	}
	if _, known := sp.cookies.pointers[leader]; !known && len(sp.cookies.pointers) < maxCookies {
		return leader
	}
	return uint64(sp.Layout.Translate(mem.Addr(leader), replica))
}
