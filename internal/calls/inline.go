package calls

import (
	"slices"

	"tandem/internal/guest"
)

// An Inline is one of a call's buffers that a thread can pass through memory which it shares with the
// monitor. That spares the monitor a system call to reach it.
type Inline struct {
	Form    Form
	Pointer int // the register that leads to it
	// It has Unit bytes for each that the register Count says, or just Unit if that is NoRegister.
	Count int
	Unit  uint64
}

// NoRegister stands for none of a call's arguments.
const NoRegister = -1

// Form is what a thread must do with a buffer.
type Form uint8

// The forms.
const (
	Received Form = iota // take what the kernel wrote
	Updated              // hand it over, and take it back
	Sent                 // hand it over
	Text                 // likewise, up to a NUL
	Gathered             // likewise an array of iovecs, and what they lead to
	Message              // likewise a struct msghdr, and its iovecs
)

// Inlines returns the buffers of a call that the monitor may make itself. One that takes results is first,
// and there is only one of those.
func Inlines(form guest.Form) (all []Inline) {
	n := tableOf(form.Dialect)[form.Nr]
	if n == nil || !n.Proxied() {
		return nil
	}
	for i := range n.args {
		inline, ok := n.args[i].inline(i)
		if inline.Pointer, _ = form.Place(i).Low(); ok && inline.Count != NoRegister {
			inline.Count, _ = form.Place(inline.Count).Low()
		}
		switch takes := inline.Form <= Updated; {
		case !ok:
		case !takes:
			all = append(all, inline)
		case len(all) == 0 || all[0].Form > Updated:
			all = slices.Insert(all, 0, inline)
		}
	}
	return all
}

func (a *arg) inline(register int) (Inline, bool) {
	inline := Inline{Pointer: register, Count: a.count.sibling, Unit: a.unit}
	switch a.count.source {
	case sourceNone:
		inline.Count, inline.Unit = NoRegister, a.count.base*a.unit
	case sourceValue, sourceInt:
	default:
		return inline, false
	}
	switch {
	case a.kind != kindPointer || a.when != condition{} || a.shape.is(iovecOut):
		return inline, false
	case a.content == contentText:
		inline.Form = Text
	case a.shape.is(iovecIn):
		inline.Form = Gathered
	case a.role == roleMessage:
		inline.Form = Message
	case a.written != 0 && a.shape != nil:
		inline.Form = Updated
	case a.written != 0:
		inline.Form = Received
	default:
		inline.Form = Sent
		return inline, a.content == contentRaw
	}
	return inline, true
}
