package main

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
)

var warnings = []string{"-Wall", "-Wextra", "-Werror", "-Wa,--fatal-warnings"}

// cFlags hold the C to the rules in agent.h.
var cFlags = []string{
	"-std=gnu11", "-O2", "-ffreestanding", "-fno-strict-aliasing",
	// With so few registers, a loop that keeps more than its index spills.
	"-fno-ivopts",
	// No data, and no address but those relative to the code.
	"-fPIE", "-fvisibility=hidden", "-fno-jump-tables", "-fno-tree-switch-conversion", "-fno-asynchronous-unwind-tables",
	// The hooks save no other registers, and the program's thread-local storage is not the agent's.
	"-mgeneral-regs-only", "-ffixed-rbx", "-ffixed-rbp", "-ffixed-r12", "-ffixed-r13", "-ffixed-r14", "-ffixed-r15",
	"-fomit-frame-pointer", "-fno-stack-protector", "-fcf-protection=none",
	// All use of the stack must show in the call graph.
	"-mno-red-zone", "-fcallgraph-info=su",
	// The Block is at offset 0.
	"--param=min-pagesize=0",
}

func gcc(args ...string) error {
	command := exec.Command("gcc", args...)
	command.Stderr = os.Stderr
	if err := command.Run(); err != nil {
		return fmt.Errorf("gcc: %w", err)
	}
	return nil
}

// compile builds the assembly and each C file in the scratch folder, and returns the objects.
func compile(scratch string, defines []string) ([]string, error) {
	sources, _ := filepath.Glob("code/*.c") // The pattern is sound.
	objects := []string{filepath.Join(scratch, "agent_amd64.o")}
	if err := gcc(slices.Concat(warnings, defines, []string{"-Wa,--noexecstack", "-I", scratch, "-c", "-o", objects[0], "code/agent_amd64.S"})...); err != nil {
		return nil, err
	}
	var graphs []byte
	for _, source := range sources {
		stem := filepath.Join(scratch, strings.TrimSuffix(filepath.Base(source), ".c"))
		if err := gcc(slices.Concat(warnings, cFlags, defines, []string{"-I", scratch, "-c", "-o", stem + ".o", source})...); err != nil {
			return nil, err
		}
		graph, err := os.ReadFile(stem + ".ci")
		if err != nil {
			return nil, err
		}
		objects, graphs = append(objects, stem+".o"), append(graphs, graph...)
	}
	return objects, checkStack(string(graphs))
}
