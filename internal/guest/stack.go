package guest

import (
	"errors"
	"slices"

	"tandem/internal/mem"
)

// Aux is the type of an entry of the auxiliary vector.
type Aux uint64

// The entries that tandem looks at.
const (
	auxEnd          Aux = 0
	auxIgnore       Aux = 1
	AuxHeaders      Aux = 3
	AuxHeaderCount  Aux = 5
	AuxBase         Aux = 7
	AuxEntry        Aux = 9
	auxPlatform     Aux = 15
	auxBasePlatform Aux = 24
	AuxRandom       Aux = 25
	auxFileName     Aux = 31
	auxKernelStub   Aux = 32
	auxVDSO         Aux = 33
)

// StartStack is a copy of what the kernel puts on a new program's stack.
type StartStack struct {
	mem.Range
	Bytes []byte

	abi *ABI
	// The indexes, in words, at which the environment and the auxiliary vector start and end.
	env, aux, end int
}

// ParseStartStack takes over the bytes from a new program's stack pointer up.
func (a *ABI) ParseStartStack(sp mem.Addr, raw []byte) (*StartStack, error) {
	s := &StartStack{Range: mem.Span(sp, uint64(len(raw))), Bytes: raw, abi: a}
	s.env = int(min(uint64(s.word(0)), s.Size())) + 2
	for s.aux = s.env + 1; s.word(s.aux-1) != 0; {
		s.aux++
	}
	for s.end = s.aux + 2; Aux(s.word(s.end-2)) != auxEnd; {
		s.end += 2
	}
	if s.address(s.end) > s.End {
		return nil, errors.New("the new program's stack is malformed")
	}
	return s, nil
}

func (s *StartStack) word(i int) mem.Addr    { return mem.Addr(s.abi.Word(s.Bytes, i)) }
func (s *StartStack) address(i int) mem.Addr { return s.Start.Add(uint64(i) * s.abi.WordSize) }

func (s *StartStack) setWord(i int, value mem.Addr) {
	copy(s.Bytes[s.address(i)-s.Start:], s.abi.Words(uint64(value)))
}

// Value returns that of an entry, or zero.
func (s *StartStack) Value(want Aux) mem.Addr {
	for i := s.aux; i < s.end; i += 2 {
		if Aux(s.word(i)) == want {
			return s.word(i + 1)
		}
	}
	return 0
}

// SetValue changes that of an entry, if there is one.
func (s *StartStack) SetValue(want Aux, value mem.Addr) {
	for i := s.aux; i < s.end; i += 2 {
		if Aux(s.word(i)) == want {
			s.setWord(i+1, value)
		}
	}
}

// MovedTo returns a copy that ends at top, and that does not tell the program of a vDSO.
func (s *StartStack) MovedTo(top mem.Addr) *StartStack {
	by, moved := top-s.End, *s
	moved.Range, moved.Bytes = s.Shifted(by), slices.Clone(s.Bytes)
	for i := 1; i < s.aux; i++ {
		if pointer := s.word(i); pointer != 0 {
			moved.setWord(i, pointer+by)
		}
	}
	for i := s.aux; i < s.end; i += 2 {
		switch Aux(s.word(i)) {
		case auxPlatform, auxBasePlatform, AuxRandom, auxFileName:
			moved.setWord(i+1, s.word(i+1)+by)
		case auxVDSO, auxKernelStub:
			moved.setWord(i, mem.Addr(auxIgnore))
			moved.setWord(i+1, 0)
		}
	}
	return &moved
}

// Strings returns where the text of the arguments and of the environment is. They lie in a row, and
// the file's name follows.
func (s *StartStack) Strings() (args, env mem.Range) {
	env = mem.Range{Start: s.word(s.env), End: s.Value(auxFileName)}
	if env.Start == 0 {
		env.Start = env.End
	}
	return mem.Range{Start: s.word(1), End: env.Start}, env
}

// Vector returns where the auxiliary vector is.
func (s *StartStack) Vector() mem.Range {
	return mem.Range{Start: s.address(s.aux), End: s.address(s.end)}
}
