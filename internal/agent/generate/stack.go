package main

import (
	"fmt"
	"regexp"
	"slices"
	"strconv"

	"tandem/internal/agent/abi"
)

// callGraph is what gcc's -fcallgraph-info=su says of the C.
type callGraph struct {
	frames  map[string]int // in bytes, with the return address
	callees map[string][]string
}

var (
	nodePattern = regexp.MustCompile(`node: \{ title: "([^"]+)" label: "[^"]*\\n(\d+) bytes \(([^)]+)\)`)
	edgePattern = regexp.MustCompile(`edge: \{ sourcename: "([^"]+)" targetname: "([^"]+)"`)
)

const returnAddressSize = 8

// checkStack fails unless every chain of calls fits the agent's stack.
func checkStack(info string) error {
	// The only function that the agent calls through a pointer is the vDSO's.
	g := callGraph{frames: map[string]int{"__indirect_call": abi.VDSOStack}, callees: map[string][]string{}}
	nodes, edges := nodePattern.FindAllStringSubmatch(info, -1), edgePattern.FindAllStringSubmatch(info, -1)
	if len(nodes) == 0 || len(edges) == 0 {
		return fmt.Errorf("cannot read gcc's call graph")
	}
	for _, node := range nodes {
		if node[3] != "static" {
			return fmt.Errorf("%s has a frame of no fixed size", node[1])
		}
		g.frames[node[1]], _ = strconv.Atoi(node[2]) // The pattern admits only digits.
	}
	for _, edge := range edges {
		g.callees[edge[1]] = append(g.callees[edge[1]], edge[2])
	}
	for _, node := range nodes {
		if err := g.fits([]string{node[1]}, abi.StackSize); err != nil {
			return err
		}
	}
	return nil
}

// fits follows the calls of a chain's last function. Recursion ends where the room does.
func (g callGraph) fits(chain []string, room int) error {
	function := chain[len(chain)-1]
	// A routine in assembly has no frame but the return address.
	if room -= max(g.frames[function], returnAddressSize); room < 0 {
		return fmt.Errorf("the calls %v need more than the %d bytes of abi.StackSize", chain, abi.StackSize)
	}
	for _, callee := range g.callees[function] {
		if err := g.fits(append(slices.Clip(chain), callee), room); err != nil {
			return err
		}
	}
	return nil
}
