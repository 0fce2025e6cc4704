// Package content names bytes. Content is identified by its SHA-256, and one
// particular encoding of it by an edition.
package content

import (
	"bytes"
	"crypto/sha256"
	"encoding/base64"
	"encoding/hex"
	"errors"
	"fmt"
	"strings"
)

// Hash is the SHA-256 of some content.
type Hash [sha256.Size]byte

// ErrBadHash reports text that is not a SHA-256 in any accepted spelling.
var ErrBadHash = errors.New("not a SHA-256: expected 32 bytes as base64 or as 64 hex digits")

// Sum hashes data.
func Sum(data []byte) Hash { return sha256.Sum256(data) }

// ParseHash reads 64 hex digits, or base64 in either alphabet with or without
// padding. Surrounding white space is ignored.
func ParseHash(text string) (Hash, error) {
	var hash Hash
	text = strings.TrimSpace(text)
	if len(text) == hex.EncodedLen(len(hash)) {
		if _, err := hex.Decode(hash[:], []byte(text)); err != nil {
			return Hash{}, ErrBadHash
		}
		return hash, nil
	}
	encoding := base64.RawStdEncoding
	if strings.ContainsAny(text, "-_") {
		encoding = base64.RawURLEncoding
	}
	raw, err := encoding.Strict().DecodeString(strings.TrimSuffix(text, "="))
	if err != nil || len(raw) != len(hash) {
		return Hash{}, ErrBadHash
	}
	return Hash(raw), nil
}

// String is the padded base64 form that the API shows.
func (h Hash) String() string { return base64.StdEncoding.EncodeToString(h[:]) }

// Hex is the form used in file names and paths.
func (h Hash) Hex() string { return hex.EncodeToString(h[:]) }

// IsZero reports whether h is unset. No content is known to have this hash.
func (h Hash) IsZero() bool { return h == Hash{} }

// Compare orders hashes by their bytes, which is also the order of Hex.
func (h Hash) Compare(other Hash) int { return bytes.Compare(h[:], other[:]) }

// MarshalText writes the base64 form.
func (h Hash) MarshalText() ([]byte, error) {
	return base64.StdEncoding.AppendEncode(nil, h[:]), nil
}

// UnmarshalText reads any spelling that ParseHash does.
func (h *Hash) UnmarshalText(text []byte) (err error) {
	*h, err = ParseHash(string(text))
	return err
}

// Edition is a short digest of content's encoded stripes. Equal content encoded
// the same way has one edition; shards of different editions cannot be mixed.
type Edition uint64

// ParseEdition reads the form that String writes.
func ParseEdition(text string) (Edition, error) {
	raw, err := hex.DecodeString(text)
	if err != nil || len(raw) != 8 {
		return 0, fmt.Errorf("edition %q is not 16 hex digits", text)
	}
	var edition Edition
	for _, b := range raw {
		edition = edition<<8 | Edition(b)
	}
	return edition, nil
}

// String is 16 hex digits.
func (e Edition) String() string { return fmt.Sprintf("%016x", uint64(e)) }

// MarshalText writes the String form, since JSON numbers lose precision.
func (e Edition) MarshalText() ([]byte, error) { return []byte(e.String()), nil }

// UnmarshalText reads the String form.
func (e *Edition) UnmarshalText(text []byte) (err error) {
	*e, err = ParseEdition(string(text))
	return err
}
