package load

import (
	"tandem/internal/calls"
	"tandem/internal/guest/sys"
	"tandem/internal/mem"
	"tandem/internal/monitor/execute"
	"tandem/internal/monitor/replica"
	"tandem/internal/monitor/space"
)

// GetVector answers PR_GET_AUXV. The kernel's copy may hold addresses from before the layout.
func GetVector(c execute.Call) error {
	args := c.Args()
	size, err := c.Leader().Try(replica.Call(sys.Prctl, args[0], 0, 0, args[3], args[4]))
	if err != nil || size.Failed() {
		c.Answer(size)
		return err
	}
	err = c.ReturnThrough(1, func(t *replica.Thread, at mem.Addr) bool {
		padded := make([]byte, min(uint64(size), args[2]))
		copy(padded, space.Of(c.Set().Process()).Vectors[t.Index()])
		return t.Write(at, padded) == len(padded)
	})
	if c.Result() == calls.Result(0) {
		c.Answer(size)
	}
	return err
}
