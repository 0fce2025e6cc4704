package exchange

import (
	"bytes"
	"cmp"
	"crypto/md5"
	"crypto/sha256"
	"encoding/base64"
	"encoding/hex"
	"errors"
	"fmt"
	"hash"
	"io"
	"net/http"
	"strings"

	"hexad/apiServer/s3/checksum"
	"hexad/apiServer/s3/refusal"
	"hexad/apiServer/s3/signature"
	"hexad/lib/catalog"
	"hexad/lib/content"
	"hexad/lib/object"
)

// Intake is a body with everything that the client says about it.
type Intake struct {
	Payload   signature.Payload
	statedMD5 []byte
	// Stated is the checksum to compute, if any, and its value if that came ahead of
	// the body.
	Stated StatedChecksum

	md5, extra hash.Hash
	// These are set once the body has been verified.
	ETag, Checksum string
}

// StatedChecksum is a checksum that a client names, with its value if that is known.
type StatedChecksum struct {
	Algorithm checksum.Algorithm
	Value     string
}

// OpenBody prepares to read the request's body, whose digests are in header.
func (c *Call) OpenBody(header http.Header) (*Intake, error) {
	payload, err := signature.OpenPayload(c.R, c.Claim)
	if err != nil {
		return nil, err
	}
	return NewIntake(payload, header)
}

// NewIntake prepares to read a payload whose digests are in header.
func NewIntake(payload signature.Payload, header http.Header) (in *Intake, err error) {
	in = &Intake{Payload: payload, md5: md5.New()}
	if values := header["Content-Md5"]; values != nil {
		if in.statedMD5, err = base64.StdEncoding.DecodeString(values[0]); err != nil || len(in.statedMD5) != md5.Size {
			return nil, refusal.InvalidDigest.Because("Content-MD5 must be 16 bytes in base64")
		}
	}
	if in.Stated, err = ChecksumIn(header); err != nil {
		return nil, err
	}
	if name := payload.TrailerName; name != "" {
		algorithm, ok := checksum.Parse(strings.TrimPrefix(name, "x-amz-checksum-"))
		if !ok {
			return nil, unknownChecksum(name)
		}
		if in.Stated.Value != "" || cmp.Or(in.Stated.Algorithm, algorithm) != algorithm {
			return nil, refusal.InvalidRequest.Because("a request may have only one checksum, and this has another beside its trailer")
		}
		in.Stated.Algorithm = algorithm
	}
	return in, nil
}

// ChecksumIn finds the checksum that headers name, with its value if they have it.
func ChecksumIn(header http.Header) (found StatedChecksum, err error) {
	for name, values := range header {
		spelt, value := "", ""
		if name == "X-Amz-Checksum-Algorithm" || name == "X-Amz-Sdk-Checksum-Algorithm" {
			spelt = values[0]
		} else if rest, ok := strings.CutPrefix(name, "X-Amz-Checksum-"); ok && rest != "Type" && rest != "Mode" {
			if spelt, value = rest, values[0]; value == "" || len(values) > 1 {
				return found, refusal.InvalidRequest.Because("%.100s must have one value", strings.ToLower(name))
			}
		} else {
			continue
		}
		algorithm, ok := checksum.Parse(spelt)
		if !ok {
			return found, unknownChecksum(spelt)
		}
		if cmp.Or(found.Algorithm, algorithm) != algorithm {
			return found, refusal.InvalidRequest.Because("a request may have only one checksum, and this names %s and %s", found.Algorithm, algorithm)
		}
		found = StatedChecksum{algorithm, cmp.Or(value, found.Value)}
	}
	return found, nil
}

func unknownChecksum(name string) error {
	return refusal.NotImplemented.Because("the checksum %.100q is not supported; use CRC32, CRC32C, CRC64NVME, SHA1, SHA256, SHA512, MD5, XXHASH64, XXHASH3 or XXHASH128", name)
}

// Body hands the bytes to the store, which runs the hashes beside its own SHA-256.
func (in *Intake) Body() object.Body {
	hashes := []hash.Hash{in.md5}
	if algorithm := in.Stated.Algorithm; algorithm != "" && algorithm != checksum.SHA256 {
		in.extra = algorithm.New()
		hashes = append(hashes, in.extra)
	}
	return object.Body{Reader: in.Payload.Reader, Size: in.Payload.Size, Digest: in.Payload.Digest, Hashes: hashes, Verify: in.Verify}
}

// Verify compares a body that has been read with what the client stated.
func (in *Intake) Verify(sha content.Hash, _ int64) error {
	sum := in.md5.Sum(nil)
	if in.statedMD5 != nil && !bytes.Equal(sum, in.statedMD5) {
		return refusal.BadDigest.Because("Content-MD5 is %s but the body's is %s", checksum.Encode(in.statedMD5), checksum.Encode(sum))
	}
	in.ETag = hex.EncodeToString(sum)
	if in.extra != nil {
		in.Checksum = checksum.Encode(in.extra.Sum(nil))
	} else if in.Stated.Algorithm == checksum.SHA256 {
		in.Checksum = sha.String()
	}
	stated := in.Stated.Value
	if in.Payload.TrailerName != "" {
		stated = in.Payload.Trailer()
	}
	if stated != "" && stated != in.Checksum {
		return refusal.BadDigest.Because("the stated %s is %.100q but the body's is %s", in.Stated.Algorithm, stated, in.Checksum)
	}
	return nil
}

// Verified is the checksum to keep with an object.
func (in *Intake) Verified() catalog.Checksum {
	if in.Checksum == "" {
		return catalog.Checksum{}
	}
	return catalog.Checksum{Algorithm: string(in.Stated.Algorithm), Value: in.Checksum, Type: checksum.FullObject}
}

// consume lets parse read a body that is not to be stored, and then checks the
// whole of it. Damage on the way explains a failure to parse, so it is told first.
func (in *Intake) consume(limit int64, parse func(io.Reader) error) error {
	tooLong := refusal.MaxMessageLengthExceeded.Because("the body of this request may have at most %d bytes", limit)
	body := in.Body()
	if body.Size > limit {
		return tooLong
	}
	sha := sha256.New()
	writers := []io.Writer{sha}
	for _, h := range body.Hashes {
		writers = append(writers, h)
	}
	source := &BoundedReader{source: body.Reader, Left: limit, excess: tooLong}
	hashed := io.TeeReader(source, io.MultiWriter(writers...))
	parseErr := parse(hashed)
	if _, err := io.Copy(io.Discard, hashed); err != nil {
		return fmt.Errorf("%w: %w", object.ErrBody, err)
	}
	sum, size := content.Hash(sha.Sum(nil)), limit-source.Left
	if body.Size >= 0 && size != body.Size {
		return refusal.IncompleteBody.Because("the body has %d bytes, and not the stated %d", size, body.Size)
	}
	if !body.Digest.IsZero() && sum != body.Digest {
		return &object.DigestError{Claimed: body.Digest, Actual: sum}
	}
	return cmp.Or(in.Verify(sum, size), parseErr)
}

// BoundedReader fails with its own error if its source has more bytes than are left. Its
// errors last, so one that a parser swallowed is met again.
type BoundedReader struct {
	source io.Reader
	Left   int64
	excess error
	Err    error
}

func (b *BoundedReader) Read(p []byte) (n int, err error) {
	if b.Err != nil {
		return 0, b.Err
	}
	n, b.Err = b.source.Read(p)
	if b.Left -= int64(n); b.Left < 0 && (b.Err == nil || errors.Is(b.Err, io.EOF)) {
		n, b.Err = 0, b.excess
	}
	return n, b.Err
}

// NewBoundedReader returns a reader that fails with excess after limit bytes.
func NewBoundedReader(source io.Reader, limit int64, excess error) *BoundedReader {
	return &BoundedReader{source: source, Left: limit, excess: excess}
}

// OpenContent prepares to read a body that is to be stored.
func (c *Call) OpenContent() (*Intake, error) {
	if c.R.ContentLength == 0 && c.R.Header["Content-Length"] == nil {
		return nil, refusal.MissingContentLength.Because("the request needs a Content-Length, or a chunked body")
	}
	if c.R.Header["Content-Range"] != nil {
		return nil, refusal.NotImplemented.Because("a PUT stores a whole object or part, and takes no Content-Range")
	}
	in, err := c.OpenBody(c.R.Header)
	// The JavaScript SDK presigns a PUT with the checksum of no bytes, since it has
	// not seen the body.
	if err == nil && c.Query.Get("x-amz-checksum-crc32") == "AAAAAA==" {
		in.Stated.Value = ""
	}
	return in, err
}
