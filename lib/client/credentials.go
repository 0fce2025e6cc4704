package client

import (
	"errors"
	"io"
	"net/http"
	"strings"
	"sync/atomic"
	"unicode"

	"hexad/internal/pasted"
)

// parseKey reads a key as it may have been pasted. If blanks followed the secret,
// padded is the secret with them. No error quotes the key.
func parseKey(key string) (id, secret, padded string, err error) {
	id, secret, _ = strings.Cut(pasted.Clean(key), ":")
	if id == "" || secret == "" {
		return "", "", "", errors.New("an access key has the form id:secret")
	}
	if strings.ContainsAny(id+secret, "\r\n") {
		return "", "", "", errors.New("an access key is one line, id:secret, and this one has several")
	}
	_, given, _ := strings.Cut(strings.TrimRightFunc(key, unicode.IsControl), ":")
	if given != secret && strings.TrimRightFunc(given, unicode.IsSpace) == secret {
		padded = given
	}
	return id, secret, padded, nil
}

// paddedKey is the transport for a key with blanks after it. They were nearly always
// pasted by accident, but a store also takes secrets that end in blanks. So before
// the first request, whose body may not be repeatable, it asks the store which it is.
type paddedKey struct {
	*http.Transport
	whoami             string
	id, secret, padded string
	chosen             atomic.Pointer[string]
}

func (p *paddedKey) RoundTrip(request *http.Request) (*http.Response, error) {
	secret, err := p.choose(request)
	if err != nil {
		if request.Body != nil {
			_ = request.Body.Close()
		}
		return nil, err
	}
	request = request.Clone(request.Context())
	request.SetBasicAuth(p.id, secret)
	return p.Transport.RoundTrip(request)
}

// choose keeps a secret only once the store has accepted it.
func (p *paddedKey) choose(request *http.Request) (string, error) {
	if chosen := p.chosen.Load(); chosen != nil {
		return *chosen, nil
	}
	for _, secret := range []string{p.secret, p.padded} {
		question, err := http.NewRequestWithContext(request.Context(), http.MethodGet, p.whoami, nil)
		if err != nil {
			return "", err
		}
		question.SetBasicAuth(p.id, secret)
		answer, err := p.Transport.RoundTrip(question)
		if err != nil {
			return "", err
		}
		_, _ = io.CopyN(io.Discard, answer.Body, 64<<10) // so that the connection is used again
		_ = answer.Body.Close()
		if answer.StatusCode == http.StatusOK {
			p.chosen.Store(&secret)
			return secret, nil
		}
	}
	return p.secret, nil
}
