package main

import (
	"bytes"
	"debug/elf"
	"errors"
	"fmt"
	"path/filepath"
)

// linked is the agent's code, and the symbols in it.
type linked struct {
	text    []byte
	symbols []elf.Symbol
}

// link proves that the code runs anywhere, by linking it at a second address too.
func link(scratch string, objects []string) (linked, error) {
	const elsewhere = 0x12345000
	agent, err := linkAt(0, scratch, objects)
	if err != nil {
		return agent, err
	}
	moved, err := linkAt(elsewhere, scratch, objects)
	if err == nil && !bytes.Equal(agent.text, moved.text) {
		err = errors.New("the agent's code depends on its address")
	}
	return agent, err
}

func linkAt(address uint64, scratch string, objects []string) (agent linked, err error) {
	path := filepath.Join(scratch, "agent")
	options := fmt.Sprintf("-Wl,-Ttext=%#x,--entry=0,--build-id=none,--orphan-handling=error,--fatal-warnings", address)
	if err := gcc(append([]string{"-nostdlib", "-static", "-T", "code/agent.ld", options, "-o", path}, objects...)...); err != nil {
		return agent, err
	}
	file, err := elf.Open(path)
	if err != nil {
		return agent, err
	}
	defer file.Close()
	if agent.text, err = file.Section(".text").Data(); err == nil {
		agent.symbols, err = file.Symbols()
	}
	return agent, err
}
