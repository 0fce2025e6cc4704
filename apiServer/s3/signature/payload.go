package signature

import (
	"bufio"
	"bytes"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"hash"
	"io"
	"net/http"
	"strconv"
	"strings"

	"hexad/apiServer/s3/refusal"
	"hexad/lib/content"
)

// A chunked body, whose signatures and trailer depend on its form:
//
//	<size in hex>[;chunk-signature=<hex>] CRLF <bytes> CRLF     any number of times
//	0[;chunk-signature=<hex>] CRLF
//	[<trailer's name>:<value> CRLF [x-amz-trailer-signature:<hex> CRLF]]
//	CRLF
//
// Each signature covers the one before it, starting from the request's.
const (
	unsignedPayload       = "UNSIGNED-PAYLOAD"
	signedChunks          = "STREAMING-AWS4-HMAC-SHA256-PAYLOAD"
	signedChunksTrailer   = "STREAMING-AWS4-HMAC-SHA256-PAYLOAD-TRAILER"
	unsignedChunksTrailer = "STREAMING-UNSIGNED-PAYLOAD-TRAILER"

	maxLine         = 1024
	maxClosingLines = 8
)

// Payload is a request's body without its framing. Bytes are passed on before the
// signature that covers them is checked, so they count only once Reader has
// returned io.EOF.
type Payload struct {
	Reader io.Reader
	// Size is the stated length, or -1. The caller checks it, and Digest.
	Size int64
	// Digest is the stated SHA-256, or zero.
	Digest content.Hash
	// TrailerName is the trailer that must follow, in lower case, if any.
	TrailerName string

	chunks *chunkReader
}

// Trailer is the trailer's value, once the body has ended.
func (p *Payload) Trailer() string { return p.chunks.trailer }

// OpenPayload reads a body in any of its five forms. The signatures of chunks are
// checked against claim, which has been verified, unless that is nil.
func OpenPayload(r *http.Request, claim *Claim) (Payload, error) {
	payload := Payload{Reader: r.Body, Size: r.ContentLength}
	form := r.Header.Get("X-Amz-Content-Sha256")
	trailer := strings.ToLower(strings.TrimSpace(r.Header.Get("X-Amz-Trailer")))
	if (trailer != "") != (form == signedChunksTrailer || form == unsignedChunksTrailer) {
		return payload, refusal.InvalidRequest.Because("X-Amz-Trailer and an X-Amz-Content-Sha256 that ends in -TRAILER go together")
	}
	if !strings.HasPrefix(form, "STREAMING-") && saysFramed(r) {
		return payload, refusal.InvalidRequest.Because(
			"Content-Encoding or X-Amz-Decoded-Content-Length says that the body is aws-chunked, so X-Amz-Content-Sha256 must be %s, %s or %s",
			signedChunks, signedChunksTrailer, unsignedChunksTrailer)
	}
	switch form {
	case "", unsignedPayload:
		return payload, nil
	case signedChunks, signedChunksTrailer, unsignedChunksTrailer:
	default:
		digest, err := content.ParseHash(form)
		if err != nil || len(form) != hex.EncodedLen(len(digest)) {
			return payload, refusal.InvalidArgument.Because("X-Amz-Content-Sha256 must be a SHA-256 in hex, %s, %s, %s or %s",
				unsignedPayload, signedChunks, signedChunksTrailer, unsignedChunksTrailer)
		}
		if digest.IsZero() {
			return payload, refusal.ContentSHA256Mismatch.Because("no body has a SHA-256 of all zeros")
		}
		payload.Digest = digest
		return payload, nil
	}

	payload.Size = -1
	if stated := r.Header["X-Amz-Decoded-Content-Length"]; stated != nil {
		size, err := strconv.ParseUint(stated[0], 10, 63)
		if err != nil {
			return payload, refusal.InvalidArgument.Because("X-Amz-Decoded-Content-Length is not a number of bytes")
		}
		payload.Size = int64(size)
	}
	chunks := &chunkReader{source: bufio.NewReaderSize(r.Body, maxLine), signed: form != unsignedChunksTrailer, trailerName: trailer}
	if chunks.signed && claim != nil {
		if claim.key == nil {
			return payload, refusal.InvalidRequest.Because("signed chunks need a request signed with %s", algorithm)
		}
		chunks.claim, chunks.previous, chunks.sum = claim, claim.signature, sha256.New()
	}
	payload.Reader, payload.TrailerName, payload.chunks = chunks, trailer, chunks
	return payload, nil
}

// saysFramed reports whether a request's other headers say that its body is in chunks.
func saysFramed(r *http.Request) bool {
	if r.ContentLength == 0 {
		return false
	}
	decoded := r.Header.Get("X-Amz-Decoded-Content-Length")
	return strings.Contains(strings.ToLower(strings.Join(r.Header["Content-Encoding"], ",")), "aws-chunked") ||
		decoded != "" && decoded != strconv.FormatInt(r.ContentLength, 10)
}

// chunkReader holds no chunk in memory, so chunks may have any size.
type chunkReader struct {
	source      *bufio.Reader
	signed      bool
	trailerName string
	claim       *Claim // nil if signatures are not checked

	left             int64 // of this chunk
	inChunk          bool
	sum              hash.Hash
	stated, previous string // the signatures of this chunk and the one before
	trailer          string
	err              error
}

func (c *chunkReader) Read(p []byte) (int, error) {
	if c.err == nil && c.left == 0 {
		c.err = c.advance()
	}
	if c.err != nil {
		return 0, c.err
	}
	n, err := c.source.Read(p[:min(int64(len(p)), c.left)])
	c.left -= int64(n)
	if c.claim != nil {
		c.sum.Write(p[:n])
	}
	c.err = cutShort(err)
	return n, c.err
}

// cutShort keeps the end of the source from passing for the end of the chunks.
func cutShort(err error) error {
	if errors.Is(err, io.EOF) {
		return refusal.IncompleteBody.Because("the body ends before its final chunk")
	}
	return err
}

// advance closes the chunk that has been read and opens the next, or returns io.EOF.
func (c *chunkReader) advance() error {
	if c.inChunk {
		if rest, err := c.line(); err != nil {
			return cutShort(err)
		} else if len(rest) > 0 {
			return refusal.IncompleteBody.Because("a chunk is not of its stated size")
		}
		if err := c.checkChunk(); err != nil {
			return err
		}
	}
	header, err := c.line()
	if err != nil {
		return cutShort(err)
	}
	digits, extension, _ := bytes.Cut(header, []byte(";"))
	size, err := strconv.ParseUint(string(digits), 16, 63)
	signature, signed := bytes.CutPrefix(extension, []byte("chunk-signature="))
	if err != nil || signed != c.signed {
		return refusal.IncompleteBody.Because("%.100q does not start a chunk of the form that X-Amz-Content-Sha256 names", header)
	}
	c.left, c.stated, c.inChunk = int64(size), string(signature), true
	if size > 0 {
		return nil
	}
	if err := c.checkChunk(); err != nil {
		return err
	}
	return c.finish()
}

// line returns a line without its ending; with io.EOF, whatever was left.
func (c *chunkReader) line() ([]byte, error) {
	line, err := c.source.ReadSlice('\n')
	if errors.Is(err, bufio.ErrBufferFull) {
		return nil, refusal.IncompleteBody.Because("a line between chunks is longer than %d bytes", maxLine)
	}
	return bytes.TrimSuffix(bytes.TrimSuffix(line, []byte("\n")), []byte("\r")), err
}

func (c *chunkReader) checkChunk() error {
	if c.claim == nil {
		return nil
	}
	defer c.sum.Reset()
	return c.check("-PAYLOAD", emptySHA256+"\n", c.sum.Sum(nil))
}

func (c *chunkReader) check(kind, extra string, sum []byte) error {
	text := appendLines(make([]byte, 0, 320), algorithm+kind, c.claim.stamp, c.claim.scope, c.previous)
	text = hex.AppendEncode(append(text, extra...), sum)
	if !equal(c.stated, hex.EncodeToString(mac(c.claim.key, text))) {
		return mismatch("", string(text))
	}
	c.previous = c.stated
	return nil
}

// finish reads what follows the final chunk. Clients differ in their blank lines.
func (c *chunkReader) finish() error {
	c.stated = ""
	for range maxClosingLines {
		line, err := c.line()
		if err != nil && !errors.Is(err, io.EOF) {
			return err
		}
		name, value, _ := strings.Cut(string(line), ":")
		switch name = strings.ToLower(name); {
		case len(line) == 0:
		case name == c.trailerName && name != "" && c.trailer == "":
			c.trailer = strings.TrimSpace(value)
		case name == "x-amz-trailer-signature" && c.signed && c.trailer != "" && c.stated == "":
			c.stated = strings.TrimSpace(value)
		default:
			return refusal.MalformedTrailer.Because("%.100q follows the final chunk, and is not the trailer that X-Amz-Trailer names", line)
		}
		if err != nil {
			return c.checkTrailer()
		}
	}
	return refusal.MalformedTrailer.Because("the body goes on after its final chunk")
}

func (c *chunkReader) checkTrailer() error {
	if c.trailerName != "" && c.trailer == "" {
		return refusal.MalformedTrailer.Because("the body lacks the trailer %s", c.trailerName)
	}
	if c.trailerName != "" && c.claim != nil {
		sum := sha256.Sum256([]byte(c.trailerName + ":" + c.trailer + "\n"))
		if err := c.check("-TRAILER", "", sum[:]); err != nil {
			return err
		}
	}
	return io.EOF
}
