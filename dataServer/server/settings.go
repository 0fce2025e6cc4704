package server

import (
	"cmp"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"slices"
	"strings"
	"time"
	"unicode"
	"unicode/utf8"

	"hexad/internal/diagnostics"
	"hexad/internal/httpserver"
	"hexad/internal/listen"
	"hexad/internal/observe"
	"hexad/internal/serverconfig"
	"hexad/internal/tlsconfig"
)

// Settings is a data server's flags and environment.
type Settings struct {
	Listen     string            `name:"listen-address" env:"LISTEN_ADDRESS" placeholder:"HOST:PORT" help:"Where to listen."`
	Advertise  string            `name:"advertise-address" env:"ADVERTISE_ADDRESS" placeholder:"HOST:PORT" help:"Where API servers reach this server, if not at LISTEN_ADDRESS."`
	Roots      []string          `name:"storage-root" env:"STORAGE_ROOT" placeholder:"DIR" help:"A directory for each disk, separated by commas; created if missing."`
	Zone       string            `name:"zone" env:"ZONE" verbatim:"quotes" placeholder:"NAME" help:"The zone that this server fails with."`
	Rack       string            `name:"rack" env:"RACK" verbatim:"quotes" placeholder:"NAME" help:"The rack that this server fails with."`
	Capacity   serverconfig.Size `name:"capacity" env:"CAPACITY" placeholder:"SIZE" help:"Most bytes to use on each disk, such as 500GiB; all of it if unset."`
	VolumeSize serverconfig.Size `name:"volume-size" env:"VOLUME_SIZE" default:"1GiB" help:"Size at which a volume is sealed: 1MiB to 32GiB."`

	TempExpiry time.Duration `name:"temp-expiry" env:"TEMP_EXPIRY" default:"1h" help:"How long the temp shards of an API server that died in mid-write are kept."`

	Cluster    serverconfig.Cluster    `embed:""`
	Collection serverconfig.Collection `embed:""`
	Exposure   listen.Exposure         `embed:""`
	TLS        tlsconfig.TLS           `embed:""`
	Timeouts   httpserver.Timeouts     `embed:""`
	Logging    observe.Logging         `embed:""`
	Profiling  diagnostics.Profiling   `embed:""`
}

// check reports every mistake at once. The sizes are for the disk store to judge.
func (s Settings) check(log *slog.Logger) error {
	problems := []error{
		s.Exposure.Admit(log, "LISTEN_ADDRESS", s.Listen, "CLUSTER_SECRET", s.Cluster.Secret),
		checkAdvertised(s.Advertise), checkDomain("ZONE", s.Zone), checkDomain("RACK", s.Rack),
		s.Cluster.Check(), s.Collection.Check(), s.Timeouts.Check(),
	}
	if s.TempExpiry < 0 {
		problems = append(problems, fmt.Errorf("TEMP_EXPIRY must not be negative, as %v is", s.TempExpiry))
	}
	if len(s.Roots) == 0 {
		problems = append(problems, errors.New("STORAGE_ROOT is not set: give a directory for each disk, separated by commas"))
	}
	return errors.Join(problems...)
}

// roots allows a space after each comma.
func (s Settings) roots() []string {
	roots := make([]string, len(s.Roots))
	for i, root := range s.Roots {
		roots[i] = strings.TrimSpace(root)
	}
	return roots
}

func checkDomain(setting, name string) error {
	if len(name) > 64 || !utf8.ValidString(name) || strings.ContainsFunc(name, unicode.IsControl) {
		return fmt.Errorf("%s must be at most 64 bytes of printable text, not %.80q", setting, name)
	}
	return nil
}

func checkAdvertised(address string) error {
	if address == "" {
		return nil
	}
	if err := listen.CheckAddress("ADVERTISE_ADDRESS", address); err != nil {
		return err
	}
	if host, port, _ := net.SplitHostPort(address); wildcard(host) || port == "0" || len(host) > 253 || strings.ContainsFunc(host, func(r rune) bool { return r <= ' ' || r > '~' }) {
		return fmt.Errorf("ADVERTISE_ADDRESS must be a host and port that API servers can connect to, not %.300q", address)
	}
	return nil
}

func wildcard(host string) bool { return host == "" || net.ParseIP(host).IsUnspecified() }

// advertised is the address to announce. A wildcard means nothing to others, so
// one of the machine's own addresses stands in for it.
func (s Settings) advertised(bound net.Addr, log *slog.Logger) string {
	if s.Advertise != "" {
		return s.Advertise
	}
	host, _, _ := net.SplitHostPort(s.Listen)
	_, port, _ := net.SplitHostPort(bound.String())
	if wildcard(host) {
		own := ownAddresses()
		if host = append(own, "127.0.0.1")[0]; len(own) != 1 {
			log.Warn("guessing which address API servers can reach; set ADVERTISE_ADDRESS if this is wrong", "guess", host, "addresses", own)
		}
	}
	return net.JoinHostPort(host, port)
}

// ownAddresses lists the addresses that other machines might reach, IPv4 first.
func ownAddresses() (own []string) {
	addresses, _ := net.InterfaceAddrs()
	for _, address := range addresses {
		if network, ok := address.(*net.IPNet); ok && network.IP.IsGlobalUnicast() {
			own = append(own, network.IP.String())
		}
	}
	slices.SortStableFunc(own, func(a, b string) int { return cmp.Compare(strings.Count(a, ":"), strings.Count(b, ":")) })
	return own
}
