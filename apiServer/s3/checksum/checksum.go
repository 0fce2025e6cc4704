// Package checksum computes S3's checksums, of bytes and of multipart uploads.
// Values are in base64, as they travel.
package checksum

import (
	"crypto/md5"
	"crypto/sha1"
	"crypto/sha256"
	"crypto/sha512"
	"encoding/base64"
	"fmt"
	"hash"
	"hash/crc32"
	"hash/crc64"
	"strings"

	"github.com/cespare/xxhash/v2"
	"github.com/zeebo/xxh3"
)

// Algorithm is spelt as S3 spells it.
type Algorithm string

// The algorithms.
const (
	CRC32     Algorithm = "CRC32"
	CRC32C    Algorithm = "CRC32C"
	CRC64NVME Algorithm = "CRC64NVME"
	SHA1      Algorithm = "SHA1"
	SHA256    Algorithm = "SHA256"
	SHA512    Algorithm = "SHA512"
	MD5       Algorithm = "MD5"
	XXHASH64  Algorithm = "XXHASH64"
	XXHASH3   Algorithm = "XXHASH3"
	XXHASH128 Algorithm = "XXHASH128"
)

// The two types of a multipart upload's checksum.
const (
	// FullObject is the checksum of all the bytes.
	FullObject = "FULL_OBJECT"
	// Composite is the checksum of the parts' checksums, followed by their count.
	Composite = "COMPOSITE"
)

// nvme is the polynomial of CRC-64/NVME, with its bits reversed.
const nvme = 0x9a6c9329ac4bc9b5

// Parse reads an algorithm's name in any letter case.
func Parse(name string) (Algorithm, bool) {
	for _, algorithm := range [...]Algorithm{CRC32, CRC32C, CRC64NVME, SHA1, SHA256, SHA512, MD5, XXHASH64, XXHASH3, XXHASH128} {
		if strings.EqualFold(name, string(algorithm)) {
			return algorithm, true
		}
	}
	return "", false
}

// Header is the header, trailer or form field that carries a value.
func (a Algorithm) Header() string { return "x-amz-checksum-" + strings.ToLower(string(a)) }

// New returns a hash whose Sum is the checksum before Encode.
func (a Algorithm) New() hash.Hash {
	switch a {
	case CRC32:
		return crc32.NewIEEE()
	case CRC32C:
		return crc32.New(crc32.MakeTable(crc32.Castagnoli))
	case CRC64NVME:
		return crc64.New(crc64.MakeTable(nvme))
	case SHA1:
		return sha1.New()
	case SHA512:
		return sha512.New()
	case MD5:
		return md5.New()
	case XXHASH64:
		return xxhash.New()
	case XXHASH3:
		return xxh3.New()
	case XXHASH128:
		return xxh3.New128()
	}
	return sha256.New()
}

// Encode turns a sum into a value.
func Encode(sum []byte) string { return base64.StdEncoding.EncodeToString(sum) }

// DefaultType is the type that a multipart upload gets if it names none.
func (a Algorithm) DefaultType() string {
	if a == CRC64NVME {
		return FullObject
	}
	return Composite
}

// Supports reports whether a multipart upload can have a checksum of this type.
func (a Algorithm) Supports(kind string) bool {
	return kind == a.DefaultType() || kind == FullObject && a.field().width > 0
}

// Piece is a run of bytes whose checksum is known.
type Piece struct {
	Value string
	Size  int64
}

// Join returns the checksum of a supported type for pieces laid end to end.
func (a Algorithm) Join(kind string, pieces []Piece) (string, error) {
	composite, field := a.New(), a.field()
	var whole uint64
	for i, piece := range pieces {
		sum, err := base64.StdEncoding.DecodeString(piece.Value)
		if err != nil || len(sum) != composite.Size() {
			return "", fmt.Errorf("piece %d has no %s checksum", i+1, a)
		}
		if kind == Composite {
			composite.Write(sum)
			continue
		}
		var crc uint64
		for _, b := range sum {
			crc = crc<<8 | uint64(b)
		}
		whole = field.shift(whole, piece.Size) ^ crc
	}
	if kind == Composite {
		return fmt.Sprintf("%s-%d", Encode(composite.Sum(nil)), len(pieces)), nil
	}
	sum := make([]byte, composite.Size())
	for i := range sum {
		sum[i] = byte(whole >> (8 * (len(sum) - 1 - i)))
	}
	return Encode(sum), nil
}

// field is arithmetic on polynomials over GF(2), modulo a CRC's polynomial. As in
// the CRC itself, the highest of the width bits stands for x⁰.
type field struct {
	modulus uint64
	width   int
}

func (a Algorithm) field() field {
	switch a {
	case CRC32:
		return field{crc32.IEEE, 32}
	case CRC32C:
		return field{crc32.Castagnoli, 32}
	case CRC64NVME:
		return field{nvme, 64}
	}
	return field{}
}

func (f field) multiply(a, b uint64) (product uint64) {
	for bit := f.width - 1; bit >= 0; bit-- {
		product ^= b & -(a >> bit & 1)
		b = b>>1 ^ f.modulus&-(b&1)
	}
	return product
}

// shift multiplies a CRC by x^(8·size), which is what size more bytes do to it.
func (f field) shift(crc uint64, size int64) uint64 {
	for power := uint64(1) << (f.width - 1 - 8); size > 0; size >>= 1 {
		if size&1 == 1 {
			crc = f.multiply(crc, power)
		}
		power = f.multiply(power, power)
	}
	return crc
}
