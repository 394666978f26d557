package calls

import (
	"bytes"
	"encoding/binary"
	"strings"
	"testing"

	"tandem/internal/mem"
)

// imageStart is low, so that random words often point into the image.
const imageStart = 8

// callIn makes a call whose registers are the first words of its own memory.
func callIn(image []byte) Call {
	c := Call{Mem: &fake{regions: []region{{start: imageStart, bytes: bytes.Clone(image)}}}}
	for i := 0; i < maxArgs && 8*i+8 <= len(image); i++ {
		c.Args[i] = binary.LittleEndian.Uint64(image[8*i:])
	}
	return c
}

type identical struct{ offsets }

func (*identical) Same(leader mem.Addr, _ int, other mem.Addr) bool { return leader == other }

func FuzzArguments(f *testing.F) {
	rows := Rows()
	// Every word of the first image serves both as a pointer into it and as a length.
	pointers, extremes := bytes.Repeat(u64(16), 200), bytes.Repeat(u64(16, 1<<64-1), 100)
	for i := range rows {
		f.Add(uint16(i), pointers, extremes, int64(5))
	}
	var c Checker
	f.Fuzz(func(t *testing.T, index uint16, ours, theirs []byte, res int64) {
		row := rows[int(index)%len(rows)]
		for _, image := range [][]byte{ours, theirs} {
			twins := []Call{callIn(image), callIn(image)}
			if d := c.Compare(row, twins, new(identical)); d != nil {
				t.Errorf("%s differs from itself: %+v", row.Name, d)
			}
			line := row.Format(&twins[0]) + row.Brief(&twins[0])
			if len(line) > 8<<10 || strings.ContainsFunc(line, func(r rune) bool { return r < ' ' || r > '~' }) {
				t.Errorf("the line is too long or not printable: %q", line)
			}
		}
		calls := []Call{callIn(ours), callIn(theirs)}
		c.Compare(row, calls, new(identical))
		c.Replicate(row, calls, Result(res), new(identical))
		if !bytes.Equal(regionsOf(calls[0])[0].bytes, ours) {
			t.Errorf("%s changed the leader's memory", row.Name)
		}
	})
}
