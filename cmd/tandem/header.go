package main

import (
	"io"

	"github.com/spf13/cobra"

	"tandem/internal/header"
)

func newHeader() *cobra.Command {
	return &cobra.Command{
		Use:   "header",
		Short: "Print the C and C++ header that marks atomic loads and stores",
		Long: `Print a header that marks each atomic load and store at compile time, so that tandem orders
those that no locked instruction gives away. It works with gcc and clang. A program built with
it needs no library, and runs as before without tandem.`,
		Example: "  tandem header > tandem.h\n  cc -include tandem.h -O2 -pthread queue.c",
		Args:    cobra.NoArgs,
		RunE: func(command *cobra.Command, _ []string) error {
			if _, err := io.WriteString(command.OutOrStdout(), header.Text); err != nil {
				return failed(err)
			}
			return nil
		},
	}
}
