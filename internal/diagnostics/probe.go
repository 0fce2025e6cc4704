// Package diagnostics lets an operator examine a server from its own machine: a
// readiness check and Go's profiles.
package diagnostics

import (
	"bytes"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"net/http"
	"time"

	"hexad/internal/httpproblem"
	"hexad/internal/listen"
	"hexad/internal/tlsconfig"
)

// Probe is a health check for containers that have no curl.
type Probe struct {
	Check bool `name:"check" help:"Do not start: ask the server that runs with these settings whether it is ready, and exit with 0 if it is."`
}

// Ready asks /readyz of the server on this machine that listens on address.
func Ready(ctx context.Context, address string, files tlsconfig.TLS) error {
	if err := listen.CheckAddress("LISTEN_ADDRESS", address); err != nil {
		return err
	}
	if host, port, _ := net.SplitHostPort(address); host == "" || net.ParseIP(host).IsUnspecified() {
		address = net.JoinHostPort("127.0.0.1", port)
	}
	scheme, transport := "http", &http.Transport{DisableKeepAlives: true}
	if files.Cert != "" {
		own, err := tlsconfig.LoadPair(files)
		if err != nil {
			return err
		}
		scheme, transport.TLSClientConfig = "https", pinned(own.Certificate[0])
	}
	ctx, cancel := context.WithTimeout(ctx, 5*time.Second)
	defer cancel()
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, scheme+"://"+address+"/readyz", nil)
	if err != nil {
		return err
	}
	response, err := transport.RoundTrip(request)
	if err != nil {
		return fmt.Errorf("no answer from %s: %w", address, err)
	}
	defer response.Body.Close()
	if response.StatusCode != http.StatusOK {
		return fmt.Errorf("not ready: %s", httpproblem.Read(response).Detail)
	}
	return nil
}

// pinned trusts exactly one certificate, which seldom names a loopback address.
func pinned(certificate []byte) *tls.Config {
	return &tls.Config{
		MinVersion:         tls.VersionTLS12,
		InsecureSkipVerify: true,
		VerifyConnection: func(state tls.ConnectionState) error {
			if !bytes.Equal(state.PeerCertificates[0].Raw, certificate) {
				return errors.New("the server's certificate is not TLS_CERT")
			}
			return nil
		},
	}
}
