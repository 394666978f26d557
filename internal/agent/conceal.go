package agent

import "tandem/internal/agent/abi"

// Conceal takes the plain pointers to rings out of a thread's links, unless the agent needs them.
func (k Kind) Conceal(links abi.Links) abi.Links {
	if k == SecureWoC || k == Serial {
		links.Plain, links.Common = 0, 0
	}
	return links
}
