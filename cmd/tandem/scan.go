package main

import (
	"errors"
	"fmt"
	"io"
	"strings"

	"github.com/spf13/cobra"

	"tandem/internal/monitor/binaries"
	"tandem/internal/profile"
	"tandem/internal/report"
	"tandem/internal/scan"
	"tandem/internal/sites"
)

func newScan() *cobra.Command {
	var asJSON, fills bool
	var profiles []string
	command := &cobra.Command{
		Use:   "scan [--json | --cache] FILE...",
		Short: "List the sync ops in an ELF file",
		Long: `List the sites at which tandem orders threads in a program or library, with function and
source line where the file or a debug file gives them. The categories are:

  atomic   a LOCK-prefixed instruction or an XCHG
  fenced   the store that follows a barrier
  plain    any other load or store of a word that threads synchronise on

Then say whether the file's code can be made disjoint, and warn of what a scan cannot see.

With --cache, list nothing. Scan each file and the libraries that it is linked with, and keep the
results, so that a first run starts as fast as later ones. They stay valid in a container image.`,
		Example: "  tandem scan ./server\n  tandem scan --json /lib/x86_64-linux-gnu/libc.so.6\n  tandem scan --cache /usr/bin/ffmpeg",
		Args:    cobra.MinimumNArgs(1),
		RunE: func(command *cobra.Command, paths []string) (status error) {
			if fills {
				return fillCache(command.OutOrStdout(), paths, profiles)
			}
			if profiles != nil {
				return errors.New("--profile needs --cache")
			}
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
	command.Flags().BoolVar(&fills, "cache", false, "fill the site cache for these files and their libraries")
	command.Flags().StringArrayVar(&profiles, "profile", nil, "with --cache, also for the sites in this TOML `file`; may be repeated")
	command.MarkFlagsMutuallyExclusive("json", "cache")
	return command
}

func fillCache(out io.Writer, paths, profiles []string) error {
	options := binaries.Options{Progress: newProgress()}
	for _, name := range profiles {
		loaded, err := profile.Load(name)
		if err != nil {
			return failed(err)
		}
		options.Profiles = append(options.Profiles, loaded)
	}
	scanned, err := binaries.FillCache(paths, options)
	if scanned > 0 {
		fmt.Fprintf(out, "files scanned for %s: %d\n", report.Escape(sites.DefaultCacheDir()), scanned)
	}
	if err != nil {
		return failed(errors.New(strings.ReplaceAll(err.Error(), "\n", "\ntandem: ")))
	}
	return nil
}
