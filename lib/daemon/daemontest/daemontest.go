// Package daemontest gives tests a certificate and a listening server.
package daemontest

import (
	"context"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"log/slog"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"sync"
	"testing"
	"time"

	"hexad/internal/httpserver"
	"hexad/internal/listen"
	"hexad/internal/tlsconfig"
)

// Certificate writes a new certificate for 127.0.0.1, which is its own CA, into dir.
func Certificate(tb testing.TB, dir string) tlsconfig.TLS {
	tb.Helper()
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	if err != nil {
		tb.Fatal(err)
	}
	template := &x509.Certificate{NotAfter: time.Now().Add(24 * time.Hour), IPAddresses: []net.IP{net.IPv4(127, 0, 0, 1)}}
	certificate, certificateErr := x509.CreateCertificate(rand.Reader, template, template, key.Public(), key)
	private, keyErr := x509.MarshalPKCS8PrivateKey(key)
	files := tlsconfig.TLS{Cert: filepath.Join(dir, "cert.pem"), Key: filepath.Join(dir, "key.pem"), CA: filepath.Join(dir, "cert.pem")}
	if err := errors.Join(certificateErr, keyErr,
		os.WriteFile(files.Cert, pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: certificate}), 0o600),
		os.WriteFile(files.Key, pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: private}), 0o600),
	); err != nil {
		tb.Fatal(err)
	}
	return files
}

// Serve serves handler as the programs do, on a loopback address whose port may be
// 0. It returns the address, and a function that drains the server before the
// test's end would.
func Serve(tb testing.TB, address string, handler http.Handler, config httpserver.Serving) (bound string, stop func()) {
	tb.Helper()
	listener, err := listen.On("the test's address", address)
	if err != nil {
		tb.Fatal(err)
	}
	if config.Log == nil {
		config.Log = slog.New(slog.DiscardHandler)
	}
	ctx, cancel := context.WithCancel(context.Background())
	var running sync.WaitGroup
	running.Go(func() {
		if err := httpserver.Serve(ctx, listener, handler, config); err != nil {
			tb.Error(err)
		}
	})
	stop = func() {
		cancel()
		running.Wait()
	}
	tb.Cleanup(stop)
	return listener.Addr().String(), stop
}
