package main

import (
	"errors"
	"fmt"

	"github.com/spf13/cobra"

	"tandem/internal/doctor"
)

var verdictColours = map[doctor.Verdict]colour{doctor.Passed: green, doctor.Limited: yellow, doctor.Failed: red}

func newDoctor() *cobra.Command {
	return &cobra.Command{
		Use:   "doctor",
		Short: "Check that tandem works on this machine",
		Long: `Try each kernel feature that tandem needs, run a threaded program as replicas, and stop one that
leaks an address. Each problem comes with its fix. Run it as the same user, and in the same
container or service, as the program.

The exit status is 0 if the machine is ready, and 125 if not.`,
		Example: "  tandem doctor",
		Args:    cobra.NoArgs,
		RunE: func(command *cobra.Command, _ []string) error {
			out, ready := command.OutOrStdout(), true
			for found := range doctor.Examine() {
				verdict := verdictColours[found.Verdict].on(out, fmt.Sprintf("%-4s", found.Verdict))
				fmt.Fprintf(out, "%s  %-12s  %s\n", verdict, found.Subject, found.Detail)
				if found.Fix != "" {
					fmt.Fprintf(out, "%18s  %s\n", "fix:", found.Fix)
				}
				ready = ready && found.Verdict != doctor.Failed
			}
			if !ready {
				return failed(errors.New("this machine is not ready"))
			}
			fmt.Fprintln(out, "This machine is ready.")
			return nil
		},
	}
}
