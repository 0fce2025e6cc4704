package daemon

import (
	"net"

	"hexad/internal/httpserver"
	"hexad/internal/listen"
	"hexad/internal/observe"
	"hexad/internal/serverconfig"
	"hexad/internal/tlsconfig"
)

// Timeouts are the settings for Serving.
type Timeouts = httpserver.Timeouts

// Logging chooses what is logged and how.
type Logging = observe.Logging

// CheckAddress reports, naming the setting, if address is not host:port.
func CheckAddress(setting, address string) error {
	return listen.CheckAddress(setting, address)
}

// Listen binds the address that a setting holds.
func Listen(setting, address string) (net.Listener, error) {
	return listen.On(setting, address)
}

// Loopback reports whether only this machine can reach a listen address.
func Loopback(address string) bool { return listen.Loopback(address) }

// Exposure keeps a server from being open to the network by accident.
type Exposure = listen.Exposure

// TLS names the files that every listener and every outgoing connection use.
type TLS = tlsconfig.TLS

// DataTLS says how data servers are reached; their addresses carry no scheme.
type DataTLS = tlsconfig.DataTLS

// Cluster is what every server of a cluster is told alike.
type Cluster = serverconfig.Cluster

// Collection is the setting that garbage collection's safety rests on.
type Collection = serverconfig.Collection

// Size is a number of bytes, written like 4096, 500MB or 10GiB.
type Size = serverconfig.Size
