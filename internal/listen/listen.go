// Package listen checks and binds listen addresses, and keeps a server that has no
// credentials from listening off loopback by accident. Its errors name the setting.
package listen

import (
	"context"
	"fmt"
	"log/slog"
	"net"
	"slices"
	"strconv"
	"time"
)

// CheckAddress reports, naming the setting, if address is not host:port.
func CheckAddress(setting, address string) error {
	if address == "" {
		return fmt.Errorf("%s is not set: give host:port, such as 127.0.0.1:12345", setting)
	}
	_, port, err := net.SplitHostPort(address)
	if err == nil {
		_, err = strconv.ParseUint(port, 10, 16)
	}
	if err != nil {
		return fmt.Errorf("%s must be host:port, such as 127.0.0.1:12345, not %q", setting, address)
	}
	return nil
}

// On binds the address that a setting holds.
func On(setting, address string) (net.Listener, error) {
	if err := CheckAddress(setting, address); err != nil {
		return nil, err
	}
	listener, err := net.Listen("tcp", address)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", setting, err)
	}
	return listener, nil
}

// Loopback reports whether only this machine can reach a listen address.
func Loopback(address string) bool {
	host, _, err := net.SplitHostPort(address)
	if err != nil || host == "" {
		return false
	}
	ctx, cancel := context.WithTimeout(context.Background(), 5*time.Second)
	defer cancel()
	ips, err := net.DefaultResolver.LookupIP(ctx, "ip", host)
	return err == nil && len(ips) > 0 && !slices.ContainsFunc(ips, func(ip net.IP) bool { return !ip.IsLoopback() })
}

// Exposure keeps a server from being open to the network by accident.
type Exposure struct {
	AllowAnonymous bool `name:"allow-anonymous" env:"ALLOW_ANONYMOUS" help:"Listen off loopback even though nothing authenticates requests."`
}

// Admit refuses to let a setting's address be off loopback while the credential
// that guards it, named like CLUSTER_SECRET, has no value.
func (e Exposure) Admit(log *slog.Logger, setting, address, credential, value string) error {
	if err := CheckAddress(setting, address); err != nil {
		return err
	}
	if value != "" || Loopback(address) {
		return nil
	}
	if !e.AllowAnonymous {
		return fmt.Errorf("refusing to start: %s %q is not loopback and %s is not set, so anyone who can reach it could read and delete everything; set %s, or ALLOW_ANONYMOUS=true on a network that you trust",
			setting, address, credential, credential)
	}
	log.Warn("ALLOW_ANONYMOUS is set and "+credential+" is not: anyone who can reach this address can read and delete everything", "address", address)
	return nil
}
