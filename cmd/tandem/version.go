package main

import (
	"fmt"
	"runtime"
	"runtime/debug"

	"github.com/spf13/cobra"
)

func newVersion() *cobra.Command {
	return &cobra.Command{
		Use:     "version",
		Short:   "Print the version, and the commit that tandem was built from",
		Example: "  tandem version",
		Args:    cobra.NoArgs,
		Run:     func(command *cobra.Command, _ []string) { printVersion(command) },
	}
}

func printVersion(command *cobra.Command) { fmt.Fprintln(command.OutOrStdout(), "tandem", version()) }

// addVersionFlag has --version print in place of the help that a bare "tandem" gives. Cobra's own flag
// needs a template for this wording, and any template makes the linker keep every exported method.
func addVersionFlag(root *cobra.Command) {
	asked, help := root.Flags().Bool("version", false, "print the version"), root.HelpFunc()
	root.SetHelpFunc(func(command *cobra.Command, args []string) {
		if *asked && !root.Flags().Changed("help") {
			printVersion(command)
		} else {
			help(command, args)
		}
	})
}

// version is what the go command read from git: the latest tag, and the commit.
func version() string {
	info, ok := debug.ReadBuildInfo()
	for i := 0; ok && i < len(info.Settings); i++ {
		if setting := info.Settings[i]; setting.Key == "vcs.revision" {
			return fmt.Sprintf("%s (commit %s, %s)", info.Main.Version, setting.Value, runtime.Version())
		}
	}
	return fmt.Sprintf("devel (commit unknown: built outside git, or with -buildvcs=false; %s)", runtime.Version())
}
