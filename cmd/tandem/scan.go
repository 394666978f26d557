package main

import (
	"github.com/spf13/cobra"

	"tandem/internal/scan"
)

func newScan() *cobra.Command {
	var asJSON bool
	command := &cobra.Command{
		Use:   "scan [--json] FILE...",
		Short: "List the sync ops in an ELF file",
		Long: `List the sites at which tandem orders threads in a program or library, with function and
source line where the file or a debug file gives them. The categories are:

  atomic   a LOCK-prefixed instruction or an XCHG
  fenced   the store that follows a barrier
  plain    any other load or store of a word that threads synchronise on

Then say whether the file's code can be made disjoint, and warn of what a scan cannot see.`,
		Example: "  tandem scan ./server\n  tandem scan --json /lib/x86_64-linux-gnu/libc.so.6",
		Args:    cobra.MinimumNArgs(1),
		RunE: func(command *cobra.Command, paths []string) (status error) {
			var files []scan.File
			for _, path := range paths {
				if file, err := scan.Read(path); err != nil {
					status = failed(err)
				} else {
					files = append(files, file)
				}
			}
			write := scan.WriteText
			if asJSON {
				write = scan.WriteJSON
			}
			if err := write(command.OutOrStdout(), files); err != nil {
				return failed(err)
			}
			return status
		},
	}
	command.Flags().BoolVar(&asJSON, "json", false, "print one JSON document")
	return command
}
