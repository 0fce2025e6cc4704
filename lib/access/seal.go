package access

import (
	"crypto/aes"
	"crypto/cipher"
	"crypto/hmac"
	"crypto/pbkdf2"
	"crypto/sha256"
	"encoding/binary"
	"encoding/json"
	"fmt"
	"maps"
	"slices"
	"time"

	"hexad/lib/catalog"
)

const (
	keyFormat = 1
	// stretching slows down guessing ADMIN_KEY from a copy of the catalog. It is
	// part of the format.
	stretching = 100_000
)

// storedKey is a key's record; its JSON form is a stored format. Sealed is the
// secret under AES-256-GCM, nonce first. The id and rights are its additional
// data, so whoever can edit the catalog still cannot give a key more rights.
type storedKey struct {
	Format   int       `json:"format"`
	Created  time.Time `json:"created"`
	Read     []string  `json:"read,omitempty"`
	Write    []string  `json:"write,omitempty"`
	Admin    []string  `json:"admin,omitempty"`
	Sealed   []byte    `json:"sealed"`
	Instance instance  `json:"instance,omitzero"`
}

func (k *storedKey) rights() Rights { return Rights{Read: k.Read, Write: k.Write, Admin: k.Admin} }

// seal is what is derived from one admin key.
type seal struct {
	cipher cipher.AEAD
	links  []byte // signs URLs
}

func newSeal(id, secret string) (*seal, error) {
	root, err := pbkdf2.Key(sha256.New, secret, []byte("hexad admin key "+id), stretching, sha256.Size)
	if err != nil {
		return nil, fmt.Errorf("deriving from the admin key: %w", err)
	}
	block, err := aes.NewCipher(mac(root, []byte("secrets")))
	if err != nil {
		return nil, err
	}
	gcm, err := cipher.NewGCMWithRandomNonce(block)
	return &seal{cipher: gcm, links: mac(root, []byte("links"))}, err
}

func mac(key, message []byte) []byte {
	h := hmac.New(sha256.New, key)
	h.Write(message)
	return h.Sum(nil)
}

// appendFields joins texts so that no two lists give the same bytes.
func appendFields(b []byte, fields ...string) []byte {
	b = binary.AppendUvarint(b, uint64(len(fields)))
	for _, field := range fields {
		b = append(binary.AppendUvarint(b, uint64(len(field))), field...)
	}
	return b
}

func additionalData(row *catalog.Row[storedKey]) []byte {
	data := appendFields(nil, row.Key)
	for _, prefixes := range [][]string{row.Value.Read, row.Value.Write, row.Value.Admin} {
		data = appendFields(data, prefixes...)
	}
	// A release that adds a field to keys seals it like this, though it knows the field.
	for _, pointer := range slices.Sorted(maps.Keys(row.Unknown)) {
		value, _ := json.Marshal(row.Unknown[pointer]) // it was read as JSON; this is its form after a rewrite
		data = appendFields(data, pointer, string(value))
	}
	return data
}

func (s *seal) close(row *catalog.Row[storedKey], secret string) {
	row.Value.Sealed = s.cipher.Seal(nil, nil, []byte(secret), additionalData(row))
}

// unseal returns a key's secret, and the seal that opened it.
func (g *Guard) unseal(row catalog.Row[storedKey]) (string, *seal, error) {
	if row.Value.Format != keyFormat {
		return "", nil, fmt.Errorf("%w: access key %q has format %d", catalog.ErrFormat, row.Key, row.Value.Format)
	}
	for _, s := range []*seal{g.current, g.previous} {
		if s == nil {
			continue
		}
		if secret, err := s.cipher.Open(nil, nil, row.Value.Sealed, additionalData(&row)); err == nil {
			return string(secret), s, nil
		}
	}
	return "", nil, ErrSealed
}
