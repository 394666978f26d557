// Package sys names system calls, whatever ABI they are made through.
package sys

import (
	"fmt"
	"iter"
	"maps"
)

// Number identifies a system call. The values are those of x86-64, but only a guest.ABI may rely on
// that: it turns what a program puts in a register into a Number, and back.
type Number uint32

// Foreign stands for any call through another interface than the program's own.
const Foreign Number = 1<<30 - 1

// String returns the name of the call.
func (n Number) String() string {
	if name, ok := names[n]; ok {
		return name
	}
	if n-FirstOfI386 < Number(len(namesOfI386)) {
		return namesOfI386[n-FirstOfI386]
	}
	if n&^(UnknownToI386-1) == UnknownToI386 {
		n -= UnknownToI386
	}
	return fmt.Sprintf("syscall_%d", uint32(n))
}

// Known yields every call of x86-64, in no order.
func Known() iter.Seq[Number] { return maps.Keys(names) }
