package client

import (
	"context"
	"crypto/sha256"
	"fmt"
	"hash"
	"io"
	"strconv"
	"strings"
	"sync/atomic"

	"hexad/lib/content"
)

const (
	partsPrefix = "parts:"
	maxParts    = 10_000
)

// Phase is what a transfer is doing.
type Phase int

// The phases.
const (
	Hashing Phase = iota // reading local bytes for their digest
	Moving               // sending or receiving
)

// Progress is told how far into an object a phase has come. The count may go
// back, when a transfer resumes. It may be nil.
type Progress func(phase Phase, done int64)

// Verifiable reports whether bytes can be checked against o. That is always so,
// except for a version of several parts whose sizes are not known: see
// Client.Complete.
func (o Object) Verifiable() bool {
	return o.parts != nil || o.Hash != "" && !strings.HasPrefix(o.Hash, partsPrefix)
}

// Verify reads r to its end, and returns ErrDigest unless it has o's bytes.
func (o Object) Verify(ctx context.Context, r io.Reader, progress Progress) error {
	if !o.Verifiable() {
		return fmt.Errorf("version %d of %q has no digest to check against", o.Version, o.Name)
	}
	sum := newDigester(o.parts)
	if err := pour(sum, &meter{ctx: ctx, source: r, progress: progress}, o.Size); err != nil {
		return err
	}
	return sum.check(o)
}

// Sum returns the SHA-256 of the next size bytes of r.
func Sum(ctx context.Context, r io.Reader, size int64, progress Progress) (content.Hash, error) {
	sum := sha256.New()
	if err := pour(sum, &meter{ctx: ctx, source: io.LimitReader(r, size), progress: progress, least: size}, size); err != nil {
		return content.Hash{}, err
	}
	return content.Hash(sum.Sum(nil)), nil
}

// pour is io.Copy with a buffer to suit about size bytes.
func pour(to io.Writer, from *meter, size int64) error {
	_, err := io.CopyBuffer(struct{ io.Writer }{to}, from, make([]byte, min(max(size, 512), 256<<10)))
	return err
}

// meter counts what is read, and stops when its context ends.
type meter struct {
	ctx      context.Context
	source   io.Reader
	progress Progress
	phase    Phase
	done     int64
	least    int64 // an end before this is an error
	ended    atomic.Bool
}

func (m *meter) Read(p []byte) (int, error) {
	if err := m.ctx.Err(); err != nil {
		return 0, err
	}
	n, err := m.source.Read(p)
	m.done += int64(n)
	m.ended.Store(m.done >= m.least)
	m.tell()
	if err == io.EOF && m.done < m.least { //nolint:errorlint // only the bare EOF is an end
		err = fmt.Errorf("%w after %d of %d bytes", io.ErrUnexpectedEOF, m.done, m.least)
	}
	return n, err
}

func (m *meter) tell() {
	if m.progress != nil {
		m.progress(m.phase, m.done)
	}
}

// digester computes an Object's Hash.
type digester struct {
	sum     hash.Hash
	written int64

	// For a version of parts, sum covers only the current one.
	ofParts hash.Hash
	parts   []int64 // from the current one on
	inPart  int64
}

func newDigester(parts []int64) *digester {
	d := &digester{sum: sha256.New(), parts: parts}
	if parts != nil {
		d.ofParts = sha256.New()
	}
	return d
}

func (d *digester) Write(p []byte) (int, error) {
	n := len(p)
	d.written += int64(n)
	for len(d.parts) > 0 && int64(len(p)) >= d.parts[0]-d.inPart {
		rest := d.parts[0] - d.inPart
		d.sum.Write(p[:rest])
		d.ofParts.Write(d.sum.Sum(nil))
		d.sum.Reset()
		p, d.parts, d.inPart = p[rest:], d.parts[1:], 0
	}
	d.sum.Write(p)
	d.inPart += int64(len(p))
	return n, nil
}

// check looks only at the length of an object that is not Verifiable.
func (d *digester) check(o Object) error {
	if d.written != o.Size {
		return fmt.Errorf("%w: there are %d, and version %d has %d", ErrDigest, d.written, o.Version, o.Size)
	}
	found := content.Hash(d.sum.Sum(nil)).String()
	if d.ofParts != nil {
		_, _ = d.Write(nil) // ends any empty parts of an empty object
		found = partsPrefix + content.Hash(d.ofParts.Sum(nil)).String()
	}
	if o.Verifiable() && found != o.Hash {
		return fmt.Errorf("%w: they have %s, and version %d has %s", ErrDigest, found, o.Version, o.Hash)
	}
	return nil
}

// parseParts reads sizes such as "8388608*12, 1234". It is nil unless they add up.
func parseParts(text string, total int64) (sizes []int64) {
	for run := range strings.SplitSeq(text, ",") {
		sizeText, countText, repeated := strings.Cut(strings.TrimSpace(run), "*")
		if !repeated {
			countText = "1"
		}
		size, sizeErr := strconv.ParseInt(sizeText, 10, 64)
		count, countErr := strconv.Atoi(countText)
		if sizeErr != nil || countErr != nil || size < 0 || count > maxParts-len(sizes) {
			return nil
		}
		for range count {
			if total -= size; total < 0 {
				return nil
			}
			sizes = append(sizes, size)
		}
	}
	if total != 0 {
		return nil
	}
	return sizes
}
