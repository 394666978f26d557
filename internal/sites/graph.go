package sites

// A block is a run of instructions that control enters only at the top.
type block struct {
	// first and end bound the block's instructions.
	first, end   int
	next, before []int
	// synchronises means an atomic op, fence, PAUSE or system call.
	synchronises bool
	calls        bool
	// stores means a store to something other than the stack.
	stores bool
	// computes means that the block is in a loop that only works through data.
	computes bool
	// tested are the places whose values decide the branch that ends the block.
	tested pointers
	// testedLocal is the stack slot among them, if there is one.
	testedLocal pointers
	// testsState means that they are compared with a small constant.
	testsState bool
}

// A graph is a function's blocks, by index. The first is its entry.
type graph []block

func (g graph) link(from, to int) {
	g[from].next = append(g[from].next, to)
	g[to].before = append(g[to].before, from)
}

// loops returns the strongly connected sets, with a cycle, among the blocks that keep accepts.
func (g graph) loops(keep func(int) bool) [][]int {
	// Kosaraju's algorithm: flood backwards from each block, in reverse order of finishing.
	var loops [][]int
	taken := make([]bool, len(g))
	order := g.postorder(keep)
	for i := len(order) - 1; i >= 0; i-- {
		if taken[order[i]] {
			continue
		}
		taken[order[i]] = true
		set, cyclic := []int{order[i]}, false
		for j := 0; j < len(set); j++ {
			for _, b := range g[set[j]].before {
				cyclic = cyclic || b == set[0]
				if !taken[b] && keep(b) {
					taken[b] = true
					set = append(set, b)
				}
			}
		}
		if cyclic {
			loops = append(loops, set)
		}
	}
	return loops
}

func (g graph) postorder(keep func(int) bool) []int {
	type visit struct{ block, edge int }
	var order []int
	var path []visit
	seen := make([]bool, len(g))
	enter := func(b int) {
		if !seen[b] && keep(b) {
			seen[b] = true
			path = append(path, visit{block: b})
		}
	}
	for start := range g {
		for enter(start); len(path) > 0; {
			top := &path[len(path)-1]
			if next := g[top.block].next; top.edge < len(next) {
				top.edge++
				enter(next[top.edge-1])
			} else {
				order, path = append(order, top.block), path[:len(path)-1]
			}
		}
	}
	return order
}

// reach says which blocks can run after start, itself included, before avoid runs again.
func (g graph) reach(start, avoid int) []bool {
	reached := make([]bool, len(g))
	for todo := []int{start}; len(todo) > 0; {
		b := todo[len(todo)-1]
		todo = todo[:len(todo)-1]
		if b != avoid && !reached[b] {
			reached[b] = true
			todo = append(todo, g[b].next...)
		}
	}
	return reached
}

// arms returns, for each way out of a two-way branch, the blocks that only it leads to.
func (g graph) arms(branch int) [2][]bool {
	next := g[branch].next
	arms := [2][]bool{g.reach(next[0], branch), g.reach(next[1], branch)}
	for b := range g {
		if arms[0][b] && arms[1][b] {
			arms[0][b], arms[1][b] = false, false
		}
	}
	return arms
}
