package main

import (
	"cmp"
	_ "embed"
	"fmt"
	"io"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"
)

// manualEnd has the sections of the man page that no command's help has.
//
//go:embed manual.roff
var manualEnd string

// newManual prints the man page, for packagers. It is made of the help texts, so it cannot go stale.
func newManual() *cobra.Command {
	return &cobra.Command{
		Use:    "manual",
		Hidden: true,
		Args:   cobra.NoArgs,
		RunE: func(command *cobra.Command, _ []string) error {
			if _, err := io.WriteString(command.OutOrStdout(), manual(command.Root())); err != nil {
				return failed(err)
			}
			return nil
		},
	}
}

func manual(root *cobra.Command) string {
	var page strings.Builder
	fmt.Fprintf(&page, ".TH TANDEM 1\n.nh\n.ad l\n.SH NAME\ntandem \\- %s\n", roff(root.Short))
	fmt.Fprintf(&page, ".SH SYNOPSIS\n.B tandem\n.I COMMAND\n.RI [ ARG ...]\n.SH DESCRIPTION\n%s.SH COMMANDS\n", paragraphs(root.Long))
	for _, command := range root.Commands() {
		if command.Hidden {
			continue
		}
		fmt.Fprintf(&page, ".SS tandem %s\n%s", roff(command.Use), paragraphs(cmp.Or(command.Long, command.Short+".")))
		command.Flags().VisitAll(func(flag *pflag.Flag) { page.WriteString(flagEntry(flag)) })
		page.WriteString(paragraphs("For example:\n\n" + command.Example))
	}
	return page.String() + manualEnd
}

func flagEntry(flag *pflag.Flag) string {
	names := "--" + flag.Name
	if flag.Shorthand != "" {
		names = "-" + flag.Shorthand + ", " + names
	}
	value, usage := pflag.UnquoteUsage(flag)
	if value != "" && flag.DefValue != "" && flag.DefValue != "[]" {
		usage += " (default " + flag.DefValue + ")"
	}
	return fmt.Sprintf(".TP\n\\fB%s\\fR \\fI%s\\fR\n%s\n", roff(names), value, roff(usage))
}

// paragraphs fills the paragraphs of a help text, but for those that are indented.
func paragraphs(text string) (marked string) {
	for paragraph := range strings.SplitSeq(text, "\n\n") {
		if strings.HasPrefix(paragraph, " ") {
			marked += ".PP\n.EX\n" + roff(paragraph) + "\n.EE\n"
		} else {
			marked += ".PP\n" + roff(paragraph) + "\n"
		}
	}
	return marked
}

var roff = strings.NewReplacer(`\`, `\e`, "-", `\-`, "'", `\(aq`, "~", `\(ti`, "\n.", "\n\\&.").Replace
