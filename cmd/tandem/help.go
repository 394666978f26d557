package main

import (
	"fmt"
	"io"
	"maps"
	"slices"
	"strings"

	"github.com/spf13/cobra"
)

// newHelp replaces cobra's own command, which has no example and takes any word for a success.
func newHelp() *cobra.Command {
	return &cobra.Command{
		Use:     "help [COMMAND]",
		Short:   "Explain a command",
		Example: "  tandem help run",
		Args:    cobra.MaximumNArgs(1),
		ValidArgsFunction: func(command *cobra.Command, _ []string, _ string) ([]string, cobra.ShellCompDirective) {
			return commandNames(command.Root()), cobra.ShellCompDirectiveNoFileComp
		},
		RunE: func(command *cobra.Command, args []string) error {
			topic, _, err := command.Root().Find(args)
			if err != nil {
				return fmt.Errorf("unknown command %q: use one of %s", args[0], strings.Join(commandNames(command.Root()), ", "))
			}
			topic.InitDefaultHelpFlag()
			return topic.Help()
		},
	}
}

func commandNames(root *cobra.Command) (names []string) {
	for _, command := range root.Commands() {
		if !command.Hidden {
			names = append(names, command.Name())
		}
	}
	return names
}

var completionWriters = map[string]func(*cobra.Command, io.Writer) error{
	"bash": func(root *cobra.Command, w io.Writer) error { return root.GenBashCompletionV2(w, true) },
	"fish": func(root *cobra.Command, w io.Writer) error { return root.GenFishCompletion(w, true) },
	"zsh":  (*cobra.Command).GenZshCompletion,
}

func newCompletion() *cobra.Command {
	shells := slices.Sorted(maps.Keys(completionWriters))
	return &cobra.Command{
		Use:       "completion SHELL",
		Short:     "Print the completion script for a shell: " + strings.Join(shells, ", "),
		Example:   "  source <(tandem completion bash)\n  tandem completion fish > ~/.config/fish/completions/tandem.fish",
		ValidArgs: shells,
		RunE: func(command *cobra.Command, args []string) error {
			write := completionWriters[strings.Join(args, " ")]
			if write == nil {
				return fmt.Errorf("name a shell: use one of %s", strings.Join(shells, ", "))
			}
			if err := write(command.Root(), command.OutOrStdout()); err != nil {
				return failed(err)
			}
			return nil
		},
	}
}
