package calls

import (
	"bytes"

	"tandem/internal/guest"
	"tandem/internal/mem"
)

// A Record is an input that has been served to the leader alone, in a form that a follower can check and
// take without the monitor.
type Record struct {
	Nr   Number
	Args Args
	// Masks holds the bits of each number that must agree, and Pointers has a bit for each register that
	// must be null in all replicas or in none.
	Masks    Args
	Pointers uint8

	// The registers that lead to a string and to the results, or NoRegister.
	TextAt, ResultsAt int
	Text, Results     []byte
	Result            Result

	row  *Row
	room uint64 // for results
}

// NewRecord starts the record of a call. It reports false if the row does not let the leader go ahead
// with it, or if it points to more than a string and one plain buffer for results.
func (r *Row) NewRecord(leader *Call) (Record, bool) {
	record, v := Record{Nr: leader.Nr, Args: leader.Args, TextAt: NoRegister, ResultsAt: NoRegister, row: r}, r.decode(leader)
	for i := range r.args {
		a := &r.args[i]
		switch {
		case !a.used(&v):
			continue
		case a.kind == kindNumber:
			record.Masks[i] = a.mask
			continue
		case a.kind != kindPointer:
			return record, false
		}
		switch record.Pointers |= 1 << i; {
		case v[i] == 0:
		case a.content == contentText && record.TextAt == NoRegister:
			record.TextAt = i
		case a.content == contentRaw && !a.read && a.count.source <= sourceInt && record.ResultsAt == NoRegister:
			record.ResultsAt, record.room = i, a.bytes(new(view).count(a.count, &v))
		default:
			return record, false
		}
	}
	return record, r.proxy.ahead
}

// MostBytes bounds the string and the results together.
func (r *Record) MostBytes() uint64 {
	if r.TextAt == NoRegister {
		return r.room
	}
	return r.room + maxPath
}

// Complete takes the string and the results from the copy with which the call was made. They stay part of that.
func (r *Record) Complete(staged Args, s *Stage, result Result) {
	if r.Result = result; r.TextAt != NoRegister {
		r.Text = throughNUL(s.Sealed.At(mem.Range{Start: mem.Addr(staged[r.TextAt]), End: s.Sealed.Range.Start.Add(s.Sealed.Used)}))
	}
	if r.ResultsAt == NoRegister {
		return
	}
	switch a, size := &r.row.args[r.ResultsAt], r.room; {
	case a.written&result.outcome() == 0:
	case a.partial:
		size = min(size, a.bytes(uint64(result)))
		fallthrough
	default:
		r.Results = s.Open.At(mem.Span(mem.Addr(staged[r.ResultsAt]), size))
	}
}

// Form is the way in which it was asked for.
func (r *Record) Form() guest.Form { return r.row.Dialect.ABI().Form(r.Nr, r.row.Dialect) }

// Row describes the call.
func (r *Record) Row() *Row { return r.row }

// Call is the call as the leader asked for it. Of its memory, only the string can be read.
func (r *Record) Call() Call {
	text := recordedText{text: bytes.Clone(r.Text)}
	if r.TextAt != NoRegister {
		text.at = mem.Addr(r.Args[r.TextAt])
	}
	return Call{r.Nr, r.row.Dialect, r.Args, text}
}

type recordedText struct {
	at   mem.Addr
	text []byte
}

func (t recordedText) Read(at mem.Addr, into []byte) int {
	return copy(into, t.text[min(uint64(at-t.at), uint64(len(t.text))):])
}

func (recordedText) Write(mem.Addr, []byte) int { return 0 }

// Replay compares a follower's call, which has the record's number, and gives it the results.
func (c *Checker) Replay(r *Record, follower Call) *Difference {
	// Such a call names no address, so none has to be related.
	if d := c.Compare(r.row, []Call{r.Call(), follower}, nil); d != nil || len(r.Results) == 0 {
		return d
	}
	n := follower.Mem.Write(mem.Addr(follower.Args[r.ResultsAt]), r.Results)
	if n == len(r.Results) {
		return nil
	}
	d := cannotTake(span{length: uint64(len(r.Results))}, uint64(n))
	d.Arg = r.ResultsAt
	return d
}
