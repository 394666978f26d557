package agent

import (
	"encoding/binary"
	"math/rand/v2"
	"slices"

	"tandem/internal/agent/abi"
	"tandem/internal/calls"
	"tandem/internal/guest"
	"tandem/internal/mem"
)

var le = binary.LittleEndian

// chance is a seeded source of numbers and bytes.
type chance struct {
	*rand.Rand
	*rand.ChaCha8
}

func newChance(seed uint64) chance {
	var key [32]byte
	le.PutUint64(key[:], seed)
	source := rand.NewChaCha8(key)
	return chance{rand.New(source), source}
}

func (c chance) fill(bytes []byte) { _, _ = c.Read(bytes) } // It cannot fail.

func pick[T any](c chance, among ...T) T { return among[c.IntN(len(among))] }

// size favours the sizes at which the agent changes its ways.
func (c chance) size() int {
	return max(pick(c, 0, 8, 16, 64, 128, 424, abi.ChunkSize, 3*abi.ChunkSize)+c.IntN(17)-8, 0)
}

// position favours the ends of a chunk, of a lap, of the ring, and of 32 bits.
func (c chance) position() uint64 {
	return pick[uint64](c, 2*abi.ChunkSize, abi.LapSize, abi.RingSize, 1<<32) - abi.RecordSize*c.Uint64N(pick[uint64](c, 20, 1000))
}

// twin is some bytes of the leader's, and their counterpart in the follower.
type twin [2][]byte

func (t twin) cut(from, size int) twin { return twin{t[0][from:][:size], t[1][from:][:size]} }

func (t twin) put32(value uint32) {
	le.PutUint32(t[0], value)
	le.PutUint32(t[1], value)
}

// slack is how many bytes around each buffer belong to no other.
const slack = 9

// sample is a call that both replicas make. It starts out the same in both.
type sample struct {
	chance
	data      [2]region
	used      int // bytes, at the end of the data
	numbers   [2]calls.Number
	registers twin

	// Its parts, for changes to aim at:
	pointers, values []twin // in the registers or in a structure
	buffers          []twin // each with a byte of slack at both ends; structures too, unless they hold pointers
	guards           []func()
	capacity         uint64 // for the bytes that the result counts
}

func newSample(c chance, data [2]region, script calls.Script) *sample {
	s := &sample{chance: c, data: data, numbers: [2]calls.Number{script.Nr, script.Nr}, registers: twin{make([]byte, 48), make([]byte, 48)}}
	for at := 0; at < len(s.registers[0]); at += 8 {
		le.PutUint64(s.registers[0][at:], pick(c, c.Uint64N(3), c.Uint64N(12), c.Rand.Uint64()))
	}
	copy(s.registers[1], s.registers[0])
	command := s.registers.cut(8*script.CommandArg, 4)
	command.put32(le.Uint32(command[0])&^script.CommandMask | script.Command)
	s.shape(s.registers, slices.Concat(script.Before, script.After))
	return s
}

func (s *sample) calls() []calls.Call {
	made := make([]calls.Call, len(s.data))
	for r := range made {
		made[r] = calls.Call{Nr: s.numbers[r], Mem: s.data[r]}
		_, _ = binary.Decode(s.registers[r], le, &made[r].Args) // They have that size.
	}
	return made
}

// allocate points to new, equal bytes, and returns them with a byte to spare at both ends.
func (s *sample) allocate(pointer twin, size int) twin {
	s.used += size + 2*slack
	whole := twin{s.data[0].bytes, s.data[1].bytes}.cut(dataSize-s.used, size+2*slack)
	s.fill(whole[0])
	copy(whole[1], whole[0])
	for r := range pointer {
		le.PutUint64(pointer[r], uint64(s.data[r].end())-uint64(s.used-slack))
	}
	return whole.cut(slack-1, size+2)
}

// shape makes the registers, or a structure, fit the steps that look at them.
func (s *sample) shape(holder twin, steps []calls.Step) (hasPointers bool) {
	for _, step := range steps {
		if field := holder.cut(int(step.At.Offset), 0); step.Action == calls.RequireZero {
			field = field.cut(0, 4)
			field.put32(le.Uint32(field[0]) &^ step.Mask)
			s.guards = append(s.guards, func() { field.put32(le.Uint32(field[0]) | step.Mask&-step.Mask) })
		}
	}
	for at := 0; at < len(holder[0]); at += 8 {
		uses := slices.DeleteFunc(slices.Clone(steps), func(step calls.Step) bool {
			return step.At.In == calls.StructureAddress || int(step.At.Offset) != at
		})
		if slices.ContainsFunc(uses, func(step calls.Step) bool {
			return step.Action == calls.CompareNull || step.Action == calls.RequireEmpty
		}) {
			s.pointers, hasPointers = append(s.pointers, holder.cut(at, 8)), true
			s.target(holder, holder.cut(at, 8), uses)
		} else {
			s.values = append(s.values, holder.cut(at, 8))
		}
	}
	return hasPointers
}

// target makes what a pointer leads to. The last step that uses it says what that is.
func (s *sample) target(holder, pointer twin, uses []calls.Step) {
	switch step := uses[len(uses)-1]; step.Action {
	case calls.ForEach:
		s.structures(holder, pointer, uses)
	case calls.RequireEmpty:
		text := s.allocate(pointer, 1)
		text[0][1], text[1][1] = 0, 0
		s.guards = append(s.guards, func() { text[0][1], text[1][1] = 'a', 'a' })
	default:
		size := int(step.Size)
		if step.Count != nil {
			if size = s.size(); s.used > abi.RingSize {
				size %= 64
			} else if s.IntN(40) == 0 {
				size += abi.RingSize
			}
			holder.cut(int(step.Count.Offset), 4).put32(uint32(size))
		}
		if step.Partial {
			s.capacity += uint64(size)
		}
		s.buffers = append(s.buffers, s.allocate(pointer, size))
	}
}

func (s *sample) structures(holder, pointer twin, uses []calls.Step) {
	step, count, body := uses[len(uses)-1], 1, []calls.Step{}
	if step.Count != nil {
		if count = s.IntN(5); s.IntN(30) == 0 {
			count = abi.MaxRounds + s.IntN(2)
		}
		holder.cut(int(step.Count.Offset), 4).put32(uint32(count))
	}
	for _, use := range uses {
		body = append(body, use.Body...)
	}
	all, hasPointers := s.allocate(pointer, count*int(step.Size)), false
	for i := range count {
		hasPointers = s.shape(all.cut(1+i*int(step.Size), int(step.Size)), body)
	}
	if !hasPointers {
		s.buffers = append(s.buffers, all)
	}
}

// changes are the ways to alter a sample. But for the guards they know nothing of what a script checks,
// so they hit what the kernel ignores too.
var changes = []struct {
	name  string
	apply func(*sample)
}{
	{"nothing", func(*sample) {}},
	{"a bit of a value", (*sample).flipValue},
	{"a bit of a value, beside a pointer that is null in both", func(s *sample) {
		withOne(s, s.pointers, func(pointer twin) { clear(pointer[0]); clear(pointer[1]) })
		s.flipValue()
	}},
	{"a byte of a buffer, or beside it", func(s *sample) {
		withOne(s, s.buffers, func(buffer twin) {
			last := len(buffer[0]) - 1
			buffer[s.IntN(2)][pick(s.chance, 0, 1, s.IntN(last), last-1, last)] ^= 1 << s.IntN(8)
		})
	}},
	{"a null pointer", func(s *sample) { s.repoint(func(int) mem.Addr { return 0 }) }},
	{"a pointer to the end of memory", func(s *sample) {
		room := mem.Addr(s.IntN(slack))
		s.repoint(func(r int) mem.Addr { return s.data[r].end() - room })
	}},
	{"what a guard forbids", func(s *sample) { withOne(s, s.guards, func(offend func()) { offend() }) }},
	{"the number", func(s *sample) { s.numbers[1] = pick(s.chance, calls.Scripts(guest.AMD64)...).Nr }},
}

func withOne[T any](s *sample, among []T, do func(T)) {
	if len(among) > 0 {
		do(pick(s.chance, among...))
	}
}

// repoint changes a pointer in one replica, or in both.
func (s *sample) repoint(to func(replica int) mem.Addr) {
	withOne(s, s.pointers, func(pointer twin) {
		for _, r := range pick(s.chance, []int{0}, []int{1}, []int{0, 1}) {
			le.PutUint64(pointer[r], uint64(to(r)))
		}
	})
}

// flipValue favours the first value and the last few, lest those of a long array crowd them out.
func (s *sample) flipValue() {
	value := pick(s.chance, pick(s.chance, s.values, s.values[:1], s.values[max(len(s.values)-6, 0):])...)
	value[s.IntN(2)][s.IntN(8)] ^= 1 << s.IntN(8)
}
