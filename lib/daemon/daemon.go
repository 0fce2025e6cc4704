// Package daemon knows the version of the program, and makes the command-line parser
// and the metrics registry that report it.
//
// It also gives code outside this module what Hexad's servers are built from:
// settings, listening, serving, error bodies, request logs and metrics. Those names
// stand for ones in packages under internal/, which this module's own code imports
// directly. Settings are structs to embed in a kong grammar with the tag `embed:""`.
package daemon

import (
	"os"
	"runtime/debug"
	"slices"

	"github.com/alecthomas/kong"
	"github.com/prometheus/client_golang/prometheus"

	"hexad/internal/environment"
	"hexad/internal/observe"
)

// version is set by the linker: -X hexad/lib/daemon.version=1.2.3. Packagers'
// build lines name it, so it must stay in this package.
var version string

// Version is the release that was built, or else what the Go tool recorded.
func Version() string {
	if version != "" {
		return version
	}
	if info, ok := debug.ReadBuildInfo(); ok && info.Main.Version != "" && info.Main.Version != "(devel)" {
		return info.Main.Version
	}
	return "devel"
}

// NewParser reads settings from a command line and the environment. A variable
// that is set but empty counts as unset, since that is what Compose and systemd
// make of a blank. A setting with the tag `secret:""` may also be read from the
// file that NAME_FILE names. A kong.VersionFlag prints Version.
func NewParser(settings any, name, description string, options ...kong.Option) *kong.Kong {
	identity := []kong.Option{kong.Name(name), kong.Description(description), kong.Vars{"version": name + " " + Version()}}
	return kong.Must(settings, slices.Concat(identity, environment.Options(), options)...)
}

// Parse fills settings as NewParser describes, or exits with a message.
func Parse(settings any, name, description string, options ...kong.Option) *kong.Context {
	parser := NewParser(settings, name, description, options...)
	parsed, err := parser.Parse(os.Args[1:])
	parser.FatalIfErrorf(err)
	return parsed
}

// NewRegistry returns a registry that reports the version and Go's usual metrics.
func NewRegistry() *prometheus.Registry { return observe.NewRegistry(Version()) }
