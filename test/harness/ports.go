package harness

import (
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"net"
	"sync"
)

// These lie below the range that kernels give to outgoing connections, one of
// which could otherwise take a server's port while it is down.
const (
	firstPort = 13000
	lastPort  = 24999
)

// Ports hands out loopback TCP ports that stay free for their server across its
// restarts. Holding the UDP port of the same number keeps other test processes
// from choosing them. The zero value is ready for use.
type Ports struct {
	mu   sync.Mutex
	held []io.Closer
}

// Address reserves one port, and returns host:port.
func (p *Ports) Address() (string, error) {
	port, err := p.Range(1)
	return loopback(port), err
}

// Range reserves consecutive ports, and returns the first.
func (p *Ports) Range(count int) (first int, err error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	for range 100 {
		first, err = firstPort+rand.IntN(lastPort-firstPort-count), nil
		for port := first; port < first+count && err == nil; port++ {
			err = p.hold(loopback(port))
		}
		if err == nil {
			return first, nil
		}
	}
	return 0, fmt.Errorf("finding %d free ports: %w", count, err)
}

func (p *Ports) hold(address string) error {
	claim, err := net.ListenPacket("udp", address)
	if err != nil {
		return err
	}
	p.held = append(p.held, claim)
	listener, err := net.Listen("tcp", address)
	if err != nil {
		return err
	}
	return listener.Close()
}

// Close gives the ports back.
func (p *Ports) Close() (err error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	for _, claim := range p.held {
		err = errors.Join(err, claim.Close())
	}
	p.held = nil
	return err
}

func loopback(port int) string { return fmt.Sprintf("127.0.0.1:%d", port) }
