package calls

// Completion says how far a call goes natively, if no signal comes. Tracing makes the kernel see
// signals that it would have dropped, and the call may then stop short.
type Completion uint8

// The completions.
const (
	AsReturned Completion = iota // whatever it returns is final
	SendsAll                     // its one buffer, unless it may not wait
	FillsAll                     // its one buffer, whatever the file
	FillsFrom                    // its one buffer, if the file is a plain device or holds that much
	SendsEach                    // each of its messages in turn
)

func (r Row) completes(how Completion) Row {
	r.Completion = how
	return r
}

// buffer returns the registers that hold the one buffer of a call, and its length.
func (r *Row) buffer() (pointer, length int) {
	pointer, _ = r.find(func(a *arg) bool { return a.kind == kindPointer })
	return pointer, r.args[pointer].count.sibling
}

// Length returns how many bytes a call with one buffer asks for.
func (r *Row) Length(args Args) uint64 {
	_, length := r.buffer()
	return args[length]
}

// Part returns the arguments for up to most bytes of such a call, from an offset in its buffer.
func (r *Row) Part(args Args, from, most uint64) Args {
	pointer, length := r.buffer()
	args[pointer] += from
	args[length] = min(args[length]-from, most)
	if offset, ok := r.withRole(roleFileOffset); ok {
		args[offset] += from
	}
	return args
}
