package main

import (
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"tandem/internal/layout"
)

// choice is a flag that takes one of a few words.
type choice[T ~string] struct {
	value   *T
	allowed []T
}

// addChoice defines such a flag. The first allowed word is its default.
func addChoice[T ~string](command *cobra.Command, value *T, name string, allowed []T, usage string) {
	c := choice[T]{value, allowed}
	*value = allowed[0]
	command.Flags().Var(c, name, usage+": "+strings.Join(c.words(), ", "))
	// It fails only for a flag that does not exist.
	_ = command.RegisterFlagCompletionFunc(name, cobra.FixedCompletions(c.words(), cobra.ShellCompDirectiveNoFileComp))
}

func (c choice[T]) words() (words []string) {
	for _, word := range c.allowed {
		words = append(words, string(word))
	}
	return words
}

func (c choice[T]) String() string { return string(*c.value) }
func (c choice[T]) Type() string   { return "word" }

func (c choice[T]) Set(word string) error {
	if !slices.Contains(c.allowed, T(word)) {
		return fmt.Errorf("use one of %s", strings.Join(c.words(), ", "))
	}
	*c.value = T(word)
	return nil
}

// replicaCount is the value of --replicas.
type replicaCount int

const minReplicas = 2

func (n *replicaCount) String() string { return strconv.Itoa(int(*n)) }
func (n *replicaCount) Type() string   { return "count" }

func (n *replicaCount) Set(text string) error {
	count, err := strconv.Atoi(text)
	if err != nil || count < minReplicas || count > layout.MaxReplicas {
		return fmt.Errorf("use a number from %d to %d", minReplicas, layout.MaxReplicas)
	}
	*n = replicaCount(count)
	return nil
}
