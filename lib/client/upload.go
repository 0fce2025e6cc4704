package client

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"strconv"
	"strings"
	"time"

	"hexad/lib/content"
)

// maxRestarts bounds how often one Put starts an upload that then vanishes.
const maxRestarts = 3

// Ticket lets an upload be resumed. Its Token also lets anyone abandon it.
type Ticket struct {
	Token string
	// Terms is a digest of the name, the bytes and the options.
	Terms content.Hash
}

func (p *put) terms() content.Hash {
	return content.Sum(fmt.Appendf(nil, "%q %v %d %q %q %d %v %v", p.name, p.Digest, p.size, p.ContentType, p.Meta, p.TTL, p.Force, p.IfAbsent))
}

func (p *put) keep(ticket Ticket) {
	if p.Resume = ticket; p.Save != nil {
		p.Save(ticket)
	}
}

// abandon frees the space of an upload that will not be finished. If that fails,
// the store expires it.
func (p *put) abandon(ctx context.Context, ticket Ticket) {
	if ticket.Token == "" {
		return
	}
	_ = p.call(ctx, Request{Method: http.MethodDelete, Path: "/temp/" + ticket.Token, Stall: 5 * time.Second}, nil)
	if ticket == p.Resume {
		p.keep(Ticket{})
	}
}

func (p *put) sendResumably(ctx context.Context) (Stored, error) {
	if p.Resume.Terms != p.terms() {
		p.abandon(ctx, p.Resume)
	}
	var err error
	for round := range maxRestarts + 1 {
		inherited := round == 0 && p.Resume.Token != ""
		if !inherited {
			stranded := p.Resume
			version, opened, err := p.begin(ctx)
			if err != nil {
				return Stored{}, err
			}
			if p.abandon(ctx, stranded); !opened {
				return p.confirm(Stored{Object: version, Reused: true})
			}
			p.retry.progressed()
		}
		var stored Stored
		var doubt bool
		stored, doubt, err = p.finish(ctx, inherited)
		switch {
		case err == nil:
			p.keep(Ticket{})
			return p.confirm(stored)
		case errors.Is(err, ErrNotFound), code(err) == "bad-token":
			// The upload has expired, or has finished unseen.
			if p.keep(Ticket{}); !doubt {
				continue
			}
			if version, applied, err := p.settle(ctx, err); applied || err != nil {
				return Stored{Object: version}, err
			}
		case code(err) == "too-few-servers" && !doubt:
			// An upload is tied to its data servers. If they are gone and others are
			// not, only a new one can finish; if that is refused too, this one stays.
		case errors.Is(err, ErrDigest), errors.Is(err, ErrPrecondition), errors.Is(err, io.ErrUnexpectedEOF) && !passing(err):
			p.abandon(ctx, p.Resume)
			return Stored{}, err
		default:
			return Stored{}, uncertain(err, doubt)
		}
	}
	// Not wrapped: the upload's "not found" is not the caller's.
	return Stored{}, fmt.Errorf("%w: it dropped the upload %d times: %s", ErrUnavailable, maxRestarts+1, err.Error())
}

// begin either opens an upload and keeps its ticket, or returns the version because
// the content was there.
func (p *put) begin(ctx context.Context) (version Object, opened bool, err error) {
	request := p.request(http.MethodPost)
	request.Header.Set("Size", strconv.FormatInt(p.size, 10))
	for {
		response, err := p.try(ctx, request)
		if err == nil && response.StatusCode == http.StatusCreated {
			_ = decode(response, nil)
			_, token, _ := strings.Cut(response.Header.Get("Location"), "/temp/")
			p.keep(Ticket{Token: token, Terms: p.terms()})
			return version, true, nil
		}
		if err == nil {
			if err = decode(response, &version); err == nil {
				return version, false, nil
			}
		}
		if version, applied, err := p.followUp(ctx, err); applied || err != nil {
			return version, false, err
		}
	}
}

// finish sends what the ticket's upload lacks. The store ends an upload with
// exactly one version, so these requests can be repeated. doubt says that the
// last byte has gone out.
func (p *put) finish(ctx context.Context, inherited bool) (stored Stored, doubt bool, err error) {
	path, reached := "/temp/"+p.Resume.Token, int64(0)
	for ask := inherited; ; ask = true {
		offset := int64(0)
		if ask {
			offset, stored.Object, err = p.offset(ctx, path)
		}
		if err == nil && stored.Version == 0 {
			if inherited {
				stored.ResumedAt, inherited = offset, false
			}
			if offset > reached {
				reached = offset
				p.retry.progressed()
			}
			request := Request{Method: http.MethodPut, Path: path, Header: http.Header{"Range": {fmt.Sprintf("bytes=%d-", offset)}}}
			body := p.attach(ctx, &request, offset)
			err = p.call(ctx, request, &stored.Object)
			doubt = doubt || doubtful(err) && body.ended.Load()
		}
		if err == nil {
			return stored, doubt, nil
		}
		// An earlier request of ours may have been running still, and moved the offset.
		if code(err) == "wrong-offset" || code(err) == "superseded" {
			err = fmt.Errorf("%w: %w", ErrUnavailable, err)
		}
		if !p.retry.wait(ctx, err) {
			return stored, doubt, err
		}
	}
}

// offset asks how many bytes are stored. Asking completes an upload that has all.
func (p *put) offset(ctx context.Context, path string) (int64, Object, error) {
	response, err := p.try(ctx, Request{Method: http.MethodHead, Path: path})
	if err != nil {
		return 0, Object{}, err
	}
	defer response.Body.Close()
	offset := response.ContentLength
	if version, err := strconv.ParseInt(response.Header.Get("Object-Version"), 10, 64); err == nil {
		return offset, Object{Name: p.name, Version: version, Size: offset, Hash: p.Digest.String()}, nil
	}
	if offset < 0 || offset > p.size {
		return 0, Object{}, fmt.Errorf("the store says that it has %d of the upload's %d bytes", offset, p.size)
	}
	return offset, Object{}, nil
}
