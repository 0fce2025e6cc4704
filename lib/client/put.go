package client

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"maps"
	"net/http"

	"hexad/lib/content"
)

// ResumableAbove is the largest size that Put sends in one request. Anything
// larger goes as a resumable upload, and is not sent if the store has its content.
const ResumableAbove = 4 << 20

// PutOptions are optional.
type PutOptions struct {
	Attributes
	// File, if set, has its time and mode kept as the metadata "mtime" and "mode",
	// unless Meta has those keys. If only they have changed, the new version keeps
	// the type, headers and other metadata of the latest.
	File fs.FileInfo
	// Digest saves reading the data twice, if the caller knows its SHA-256.
	Digest content.Hash
	// Force adds a version even if the latest is the same.
	Force bool
	// IfAbsent makes Put fail with ErrPrecondition if the name has an object.
	IfAbsent bool
	Progress Progress

	// Save is given a Ticket when a resumable upload begins, and the zero Ticket
	// when it has ended. Another process can pass the last one as Resume. A ticket
	// for other bytes or options is not used, and its upload is abandoned.
	Save   func(Ticket)
	Resume Ticket
}

// Stored is the version that Put added or found.
type Stored struct {
	Object
	// Unchanged says that the latest version was the same, so none was added.
	Unchanged bool
	// Reused says that a version was added without sending the bytes.
	Reused bool
	// ResumedAt counts the bytes that the store had from the Resume ticket's upload.
	ResumedAt int64
}

// Put stores size bytes of data under name. It adds no version if the latest has
// the same bytes and the attributes asked for, is readable and does not expire.
//
// If a request fails in a way that leaves its outcome open, Put looks for the
// version before it sends again. A key that may not read the name cannot look, and
// gets ErrUncertain.
func (c *Client) Put(ctx context.Context, name string, data io.ReaderAt, size int64, options PutOptions) (Stored, error) {
	if size < 0 {
		return Stored{}, fmt.Errorf("a size of %d bytes is not possible", size)
	}
	if err := options.Check(); err != nil {
		return Stored{}, err
	}
	p := &put{Client: c, PutOptions: options, name: name, data: data, size: size, retry: newRetry(c.retry)}
	// Before the digest, so that a wrong server or key is not found out an hour later.
	before, err := p.latest(ctx)
	if p.blind = status(err) == http.StatusForbidden; err != nil && !p.blind {
		return Stored{}, interrupted(ctx, err)
	}
	if p.after = before.Version; p.IfAbsent && before.Version != 0 {
		return Stored{}, fmt.Errorf("%w: %q exists", ErrPrecondition, name)
	}
	if p.Digest.IsZero() {
		if p.Digest, err = Sum(ctx, io.NewSectionReader(data, 0, size), size, p.Progress); err != nil {
			return Stored{}, err
		}
	}
	same, err := p.same(ctx, before)
	switch {
	case err != nil:
		return Stored{}, err
	case same && p.hasFileMeta(before):
		p.abandon(ctx, p.Resume)
		return Stored{Object: before, Unchanged: true}, nil
	case same:
		p.inherit(before)
	default:
		p.recordFile(p.Meta)
	}
	p.retry.progressed()
	send := p.sendWhole
	if size > ResumableAbove || same && size > 0 { // the store need not be sent what it has
		send = p.sendResumably
	}
	stored, err := send(ctx)
	return stored, interrupted(ctx, err)
}

// put is one call of Put.
type put struct {
	*Client
	PutOptions
	name  string
	data  io.ReaderAt
	size  int64
	retry *retry

	after int64 // the latest version's number beforehand
	blind bool  // the key may not read the name

	inherited http.Header // from the latest version, if only the file's time or mode is new
}

// latest is the zero Object if the name has none, or one that cannot be read and
// that writing may therefore mend.
func (p *put) latest(ctx context.Context) (Object, error) {
	for {
		object, err := p.describe(ctx, http.MethodHead, p.name, 0)
		if s := status(err); s != 0 && s != http.StatusNotFound && s != http.StatusForbidden {
			object, err = p.describe(ctx, http.MethodGet, p.name, 0)
		}
		if errors.Is(err, ErrNotFound) || code(err) == "unreadable" {
			return Object{}, nil
		}
		if err == nil || !p.retry.wait(ctx, err) {
			return object, err
		}
	}
}

func (p *put) same(ctx context.Context, latest Object) (bool, error) {
	if p.Force || p.TTL > 0 || !latest.Expires.IsZero() || latest.Size != p.size || !p.describes(latest) {
		return false, nil
	}
	if latest.parts == nil {
		return latest.Hash == p.Digest.String(), nil
	}
	err := latest.Verify(ctx, io.NewSectionReader(p.data, 0, p.size), p.Progress)
	if errors.Is(err, ErrDigest) {
		return false, nil
	}
	return err == nil, err
}

// settle learns whether the request that failed with cause added the version.
func (p *put) settle(ctx context.Context, cause error) (version Object, applied bool, err error) {
	if p.blind {
		return version, false, uncertain(cause, true)
	}
	if version, err = p.latest(ctx); err != nil {
		return version, false, uncertain(err, true)
	}
	return version, version.Version > p.after && version.Hash == p.Digest.String() && p.describes(version), nil
}

// request starts a request that says what the version is to be.
func (p *put) request(method string) Request {
	request, _ := objectRequest(method, p.name, 0) // the name has been tried already
	request.Header.Set("Digest", "SHA-256="+p.Digest.String())
	if p.IfAbsent {
		request.Header.Set("If-None-Match", "*")
	}
	maps.Copy(request.Header, p.inherited)
	p.apply(p.name, &request)
	return request
}

// attach gives a request the data from offset on.
func (p *put) attach(ctx context.Context, request *Request, offset int64) *meter {
	request.Size = p.size - offset
	body := &meter{
		ctx: ctx, source: io.NewSectionReader(p.data, offset, request.Size),
		progress: p.Progress, phase: Moving, done: offset, least: p.size,
	}
	body.tell()
	if body.ended.Store(request.Size == 0); request.Size > 0 {
		request.Body = body
	}
	return body
}

func (p *put) sendWhole(ctx context.Context) (Stored, error) {
	for {
		var version Object
		request := p.request(http.MethodPut)
		p.attach(ctx, &request, 0)
		err := p.call(ctx, request, &version)
		if err == nil {
			return p.confirm(Stored{Object: version})
		}
		if version, applied, err := p.followUp(ctx, err); applied || err != nil {
			return Stored{Object: version}, err
		}
	}
}

// followUp comes after a failed request that would have added the version. With
// neither a version nor an error, it is time to send it again.
func (p *put) followUp(ctx context.Context, cause error) (version Object, applied bool, err error) {
	// Waiting comes first, so that a request which is still running can finish.
	again := (!p.blind || !doubtful(cause)) && p.retry.wait(ctx, cause)
	if doubtful(cause) {
		if version, applied, err = p.settle(ctx, cause); applied || err != nil {
			return version, applied, err
		}
	}
	if !again {
		return Object{}, false, uncertain(cause, doubtful(cause) && status(cause) == 0)
	}
	return Object{}, false, nil
}

// confirm refuses a 200 from something that has not stored the bytes.
func (p *put) confirm(stored Stored) (Stored, error) {
	if stored.Version < 1 || stored.Hash != p.Digest.String() || stored.Size != p.size {
		return Stored{}, fmt.Errorf("the server did not confirm a version of %q with the digest that was sent; is this a Hexad store?", p.name)
	}
	return stored, nil
}
