package s3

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

// intake is a body with everything that the client says about it.
type intake struct {
	payload   signature.Payload
	statedMD5 []byte
	// stated is the checksum to compute, if any, and its value if that came ahead of
	// the body.
	stated statedChecksum

	md5, extra hash.Hash
	// These are set once the body has been verified.
	etag, checksum string
}

type statedChecksum struct {
	algorithm checksum.Algorithm
	value     string
}

// openBody prepares to read the request's body, whose digests are in header.
func (c *call) openBody(header http.Header) (*intake, error) {
	payload, err := signature.OpenPayload(c.r, c.claim)
	if err != nil {
		return nil, err
	}
	return newIntake(payload, header)
}

func newIntake(payload signature.Payload, header http.Header) (in *intake, err error) {
	in = &intake{payload: payload, md5: md5.New()}
	if values := header["Content-Md5"]; values != nil {
		if in.statedMD5, err = base64.StdEncoding.DecodeString(values[0]); err != nil || len(in.statedMD5) != md5.Size {
			return nil, refusal.InvalidDigest.Because("Content-MD5 must be 16 bytes in base64")
		}
	}
	if in.stated, err = checksumIn(header); err != nil {
		return nil, err
	}
	if name := payload.TrailerName; name != "" {
		algorithm, ok := checksum.Parse(strings.TrimPrefix(name, "x-amz-checksum-"))
		if !ok {
			return nil, unknownChecksum(name)
		}
		if in.stated.value != "" || cmp.Or(in.stated.algorithm, algorithm) != algorithm {
			return nil, refusal.InvalidRequest.Because("a request may have only one checksum, and this has another beside its trailer")
		}
		in.stated.algorithm = algorithm
	}
	return in, nil
}

// checksumIn finds the checksum that headers name, with its value if they have it.
func checksumIn(header http.Header) (found statedChecksum, err error) {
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
		if cmp.Or(found.algorithm, algorithm) != algorithm {
			return found, refusal.InvalidRequest.Because("a request may have only one checksum, and this names %s and %s", found.algorithm, algorithm)
		}
		found = statedChecksum{algorithm, cmp.Or(value, found.value)}
	}
	return found, nil
}

func unknownChecksum(name string) error {
	return refusal.NotImplemented.Because("the checksum %.100q is not supported; use CRC32, CRC32C, CRC64NVME, SHA1, SHA256, SHA512, MD5, XXHASH64, XXHASH3 or XXHASH128", name)
}

// body hands the bytes to the store, which runs the hashes beside its own SHA-256.
func (in *intake) body() object.Body {
	hashes := []hash.Hash{in.md5}
	if algorithm := in.stated.algorithm; algorithm != "" && algorithm != checksum.SHA256 {
		in.extra = algorithm.New()
		hashes = append(hashes, in.extra)
	}
	return object.Body{Reader: in.payload.Reader, Size: in.payload.Size, Digest: in.payload.Digest, Hashes: hashes, Verify: in.verify}
}

func (in *intake) verify(sha content.Hash, _ int64) error {
	sum := in.md5.Sum(nil)
	if in.statedMD5 != nil && !bytes.Equal(sum, in.statedMD5) {
		return refusal.BadDigest.Because("Content-MD5 is %s but the body's is %s", checksum.Encode(in.statedMD5), checksum.Encode(sum))
	}
	in.etag = hex.EncodeToString(sum)
	if in.extra != nil {
		in.checksum = checksum.Encode(in.extra.Sum(nil))
	} else if in.stated.algorithm == checksum.SHA256 {
		in.checksum = sha.String()
	}
	stated := in.stated.value
	if in.payload.TrailerName != "" {
		stated = in.payload.Trailer()
	}
	if stated != "" && stated != in.checksum {
		return refusal.BadDigest.Because("the stated %s is %.100q but the body's is %s", in.stated.algorithm, stated, in.checksum)
	}
	return nil
}

// verified is the checksum to keep with an object.
func (in *intake) verified() catalog.Checksum {
	if in.checksum == "" {
		return catalog.Checksum{}
	}
	return catalog.Checksum{Algorithm: string(in.stated.algorithm), Value: in.checksum, Type: checksum.FullObject}
}

// consume lets parse read a body that is not to be stored, and then checks the
// whole of it. Damage on the way explains a failure to parse, so it is told first.
func (in *intake) consume(limit int64, parse func(io.Reader) error) error {
	tooLong := refusal.MaxMessageLengthExceeded.Because("the body of this request may have at most %d bytes", limit)
	body := in.body()
	if body.Size > limit {
		return tooLong
	}
	sha := sha256.New()
	writers := []io.Writer{sha}
	for _, h := range body.Hashes {
		writers = append(writers, h)
	}
	source := &boundedReader{source: body.Reader, left: limit, excess: tooLong}
	hashed := io.TeeReader(source, io.MultiWriter(writers...))
	parseErr := parse(hashed)
	if _, err := io.Copy(io.Discard, hashed); err != nil {
		return fmt.Errorf("%w: %w", object.ErrBody, err)
	}
	sum, size := content.Hash(sha.Sum(nil)), limit-source.left
	if body.Size >= 0 && size != body.Size {
		return refusal.IncompleteBody.Because("the body has %d bytes, and not the stated %d", size, body.Size)
	}
	if !body.Digest.IsZero() && sum != body.Digest {
		return &object.DigestError{Claimed: body.Digest, Actual: sum}
	}
	return cmp.Or(in.verify(sum, size), parseErr)
}

// boundedReader fails with excess if its source has more bytes than are left. Its
// errors last, so one that a parser swallowed is met again.
type boundedReader struct {
	source io.Reader
	left   int64
	excess error
	err    error
}

func (b *boundedReader) Read(p []byte) (n int, err error) {
	if b.err != nil {
		return 0, b.err
	}
	n, b.err = b.source.Read(p)
	if b.left -= int64(n); b.left < 0 && (b.err == nil || errors.Is(b.err, io.EOF)) {
		n, b.err = 0, b.excess
	}
	return n, b.err
}
