// Package tlsconfig turns the TLS settings into configurations for listeners and for
// outgoing connections. Its errors name the setting and never quote a key.
package tlsconfig

import (
	"crypto/tls"
	"errors"
	"fmt"
	"os"
	"strings"
	"sync"
	"time"

	"hexad/internal/pasted"
)

// TLS names the files that every listener and every outgoing connection use.
type TLS struct {
	Cert string `name:"tls-cert" env:"TLS_CERT" placeholder:"FILE" help:"PEM certificate chain; with TLS_KEY, every listener speaks HTTPS. Read again when it changes."`
	Key  string `name:"tls-key" env:"TLS_KEY" placeholder:"FILE" help:"PEM private key of TLS_CERT."`
	CA   string `name:"tls-ca" env:"TLS_CA" placeholder:"FILE" help:"PEM certificates to trust, in place of the system's, when connecting to other servers and services."`
}

// Server is the configuration for listeners, or nil if they speak plain HTTP.
func (t TLS) Server() (*tls.Config, error) {
	if t.Cert == "" && t.Key == "" {
		return nil, nil
	}
	if t.Cert == "" || t.Key == "" {
		return nil, errors.New("TLS_CERT and TLS_KEY must be set together")
	}
	pair := &keyPair{files: t}
	if _, err := pair.get(nil); err != nil {
		return nil, err
	}
	return &tls.Config{MinVersion: tls.VersionTLS12, GetCertificate: pair.get, NextProtos: []string{"http/1.1"}}, nil
}

// Client is the configuration for amqps:// and https:// URLs. It is never nil.
func (t TLS) Client() (*tls.Config, error) {
	config := &tls.Config{MinVersion: tls.VersionTLS12}
	if t.CA == "" {
		return config, nil
	}
	var err error
	if config.RootCAs, err = pasted.ReadPEM(t.CA, pasted.Authorities); err != nil {
		return nil, fmt.Errorf("TLS_CA: %w", err)
	}
	return config, nil
}

// LoadPair reads the certificate and its key as they are now.
func LoadPair(t TLS) (tls.Certificate, error) {
	chain, err := pasted.ReadPEM(t.Cert, pasted.PEM)
	if err != nil {
		return tls.Certificate{}, fmt.Errorf("TLS_CERT: %w", err)
	}
	key, err := pasted.ReadPEM(t.Key, pasted.PEM)
	if err != nil {
		return tls.Certificate{}, fmt.Errorf("TLS_KEY: %w", err)
	}
	pair, err := tls.X509KeyPair(chain, key)
	switch {
	case err == nil:
		return pair, nil
	case strings.Contains(string(key), "BEGIN ENCRYPTED"), strings.Contains(string(key), "4,ENCRYPTED"):
		return pair, fmt.Errorf("TLS_KEY: %q is encrypted; remove its passphrase with `openssl pkey`", t.Key)
	}
	return pair, fmt.Errorf("TLS_CERT and TLS_KEY: %w", err)
}

// DataTLS says how data servers are reached; their addresses carry no scheme.
type DataTLS struct {
	Mode string `name:"data-tls" env:"DATA_TLS" default:"auto" help:"Whether data servers speak HTTPS: true, false, or auto (if TLS_CERT is set here)."`
}

// Client is the configuration for reaching data servers, or nil for plain HTTP.
func (d DataTLS) Client(files TLS) (*tls.Config, error) {
	switch strings.ToLower(d.Mode) {
	case "true", "yes", "1":
		return files.Client()
	case "false", "no", "0":
		return nil, nil
	case "auto", "":
		if files.Cert == "" {
			return nil, nil
		}
		return files.Client()
	}
	return nil, fmt.Errorf("DATA_TLS must be true, false or auto, not %q", d.Mode)
}

// keyPair reads its files again when they change, so that a renewed certificate needs no restart.
type keyPair struct {
	files TLS

	mu       sync.Mutex
	current  *tls.Certificate
	modified [2]time.Time
}

func (p *keyPair) get(*tls.ClientHelloInfo) (*tls.Certificate, error) {
	var modified [2]time.Time
	for i, name := range []string{p.files.Cert, p.files.Key} {
		if info, err := os.Stat(name); err == nil {
			modified[i] = info.ModTime()
		}
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.current != nil && modified == p.modified {
		return p.current, nil
	}
	// Halfway through a renewal the two files disagree, and the old pair serves.
	pair, err := LoadPair(p.files)
	if err == nil {
		p.current, p.modified = &pair, modified
	} else if p.current == nil {
		return nil, err
	}
	return p.current, nil
}
