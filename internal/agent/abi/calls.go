package abi

// Script heads the steps of a call that the agent may make without the monitor. Scripts follow
// the agent's code in order of Number, and one without steps ends them.
type Script struct {
	Number, CommandMask, Command uint32
	CommandArg, Steps            uint8
	_                            [2]byte
}

// Step stands for one record of a call.
type Step struct {
	Action Action
	Field  uint8 // the offset in Block of the value, or of the pointer to it
	Offset uint8 // from that pointer
	Last   bool
	Mask   uint32
}

// Action says where a step's word is. A follower compares the first kinds with its own, and takes the rest.
type Action uint8

// The actions.
const (
	StepTarget Action = iota // behind the pointer
	StepNull                 // whether the pointer is set
	StepValue                // in the field
	StepStore                // behind the pointer
	StepResult               // in the field
)

// MaxSteps bounds the records of one call.
const MaxSteps = 32
