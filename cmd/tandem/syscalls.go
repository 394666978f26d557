package main

import (
	"github.com/spf13/cobra"

	"tandem/internal/calls"
)

func newSyscalls() *cobra.Command {
	return &cobra.Command{
		Use:     "syscalls",
		Short:   "Print how each system call is treated",
		Example: "  tandem syscalls | grep ioctl",
		Args:    cobra.NoArgs,
		RunE: func(command *cobra.Command, _ []string) error {
			if err := calls.WriteTable(command.OutOrStdout()); err != nil {
				return failed(err)
			}
			return nil
		},
	}
}
