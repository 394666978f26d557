// Package unwind finds the calls on a stopped thread's stack.
//
// It follows unwind tables where there are any, and frame pointers where there are none. A stack
// is mostly unwound because it is corrupt, so where both fail it searches for a return address.
// Whatever the memory and the files hold, the work is bounded.
package unwind

import (
	"tandem/internal/image"
	"tandem/internal/mem"
	"tandem/internal/x86"
)

// Process is the address space that a stack is in.
type Process interface {
	mem.Memory
	// Code finds the file whose code is at an address. It returns nil if there is none.
	Code(at mem.Addr) (*image.File, image.Vaddr)
}

// Call is one call in progress.
type Call struct {
	// PC is the next instruction that it would run.
	PC mem.Addr
	// SP is the stack pointer there.
	SP mem.Addr
	// Returning means that PC follows a call instruction, which may be the last of its line or function.
	Returning bool
	// Guessed means that PC was found by a search, and may be left over from an earlier call.
	Guessed bool
}

// Within returns an address inside the instruction that the call stands at.
func (c Call) Within() mem.Addr {
	if c.Returning {
		return c.PC - 1
	}
	return c.PC
}

// MaxCalls bounds a backtrace.
const MaxCalls = 48

// searchWords is how far up the stack to look for a return address.
const searchWords = 512

// Stack returns the thread's calls, innermost first. Its PC is given as regs[image.ReturnAddress].
func Stack(p Process, mode x86.Mode, regs image.Registers) []Call {
	w := walker{Process: p, mode: mode, regs: regs}
	calls := []Call{w.call()}
	for len(calls) < MaxCalls && w.step() {
		calls = append(calls, w.call())
	}
	return calls
}

type walker struct {
	Process
	mode               x86.Mode
	regs               image.Registers
	returning, guessed bool
}

func (w *walker) wordSize() uint64 { return uint64(w.mode.WordSize()) }

func (w *walker) call() Call {
	return Call{mem.Addr(w.regs[image.ReturnAddress]), mem.Addr(w.regs[image.StackPointer]), w.returning, w.guessed}
}

func (w *walker) step() bool {
	here := w.call()
	w.returning, w.guessed = true, false
	if w.leaveSignalFrame() {
		w.returning = false
		return true
	}
	if f, at := w.Code(here.Within()); f != nil {
		caller, ok := f.Unwind(at, w.regs, w)
		if ok && caller[image.ReturnAddress] == 0 {
			return false
		}
		if ok && !here.Returning && w.mode == x86.Bits32 && w.mend(caller) {
			return true
		}
		// The stack pointer stays where it is in vfork, which keeps its return address in a register.
		if ok && caller != w.regs && caller[image.StackPointer] >= w.regs[image.StackPointer] {
			w.regs = caller
			return true
		}
	}
	// A wild call, and a function that has no frame, leave the return address on top.
	sp := w.regs[image.StackPointer]
	if !here.Returning && w.returnThrough(sp) || w.followFramePointer() {
		return true
	}
	w.guessed = true
	for i := range uint64(searchWords) {
		if w.returnThrough(sp + i*w.wordSize()) {
			return true
		}
	}
	return false
}

// mend moves to the caller if the rules have missed its address by one word, as those of glibc's memcpy for i386 do.
func (w *walker) mend(byRules image.Registers) bool {
	if f, _ := w.Code(mem.Addr(byRules[image.ReturnAddress])); f != nil {
		return false
	}
	return w.returnThrough(byRules[image.StackPointer])
}

// returnThrough moves to the caller if the word at slot looks like a return address.
func (w *walker) returnThrough(slot uint64) bool {
	pc, ok := image.LoadWord(w.mode, w, slot)
	if !ok || !w.followsCall(mem.Addr(pc)) && w.signalStubAt(mem.Addr(pc)) == "" {
		return false
	}
	w.regs[image.ReturnAddress], w.regs[image.StackPointer] = pc, slot+w.wordSize()
	return true
}

func (w *walker) followFramePointer() bool {
	const maxFrame = 1 << 20
	fp := w.regs[image.FramePointer]
	if fp-w.regs[image.StackPointer] >= maxFrame || fp%w.wordSize() != 0 {
		return false
	}
	saved, ok := image.LoadWord(w.mode, w, fp)
	if !ok || !w.returnThrough(fp+w.wordSize()) {
		return false
	}
	w.regs[image.FramePointer] = saved
	return true
}
