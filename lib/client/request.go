package client

import (
	"bufio"
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"iter"
	"maps"
	"net/http"
	"net/http/httptrace"
	"net/url"
	"sync/atomic"
	"time"
)

// maxLine bounds one JSON answer, or one line of a streamed one.
const maxLine = 64 << 20

// Request is a call to any route.
type Request struct {
	Method string // the default is GET
	Path   string // as in "/objects/a b": not escaped, and never cleaned
	Query  url.Values
	Header http.Header

	// JSON, unless nil, is encoded as the body.
	JSON any
	// Body is streamed, and not closed. A request that has one is tried only once.
	Body io.Reader
	// Size is the length of Body. With 0 it is sent in chunks.
	Size int64

	// Repeatable says that applying the request twice does no harm, as is taken
	// for granted of GET and HEAD. Only such a request is sent again once the server
	// may have seen it.
	Repeatable bool
	// Stall replaces Config.Stall, for a route that may be silent for longer.
	Stall time.Duration
}

func (r *Request) repeatable() bool {
	return r.Repeatable || r.Method == "" || r.Method == http.MethodGet || r.Method == http.MethodHead
}

// Do sends a request. Any status but 2xx and 304 is returned as a *Problem. The
// caller closes the response's body, whose reads fail if the server stalls.
func (c *Client) Do(ctx context.Context, request Request) (*http.Response, error) {
	for retry := newRetry(c.retry); ; {
		response, err := c.try(ctx, request)
		switch {
		case err == nil:
			return response, nil
		case doubtful(err) && !request.repeatable():
			return nil, uncertain(err, true)
		case request.Body != nil || !retry.wait(ctx, err):
			return nil, interrupted(ctx, err)
		}
	}
}

// Call sends a request and decodes its JSON answer into result, which may be nil.
func (c *Client) Call(ctx context.Context, request Request, result any) error {
	response, err := c.Do(ctx, request)
	if err != nil {
		return err
	}
	return decode(response, result)
}

func decode(response *http.Response, result any) error {
	defer response.Body.Close()
	body, err := io.ReadAll(io.LimitReader(response.Body, maxLine))
	if err != nil || result == nil {
		return err
	}
	return unmarshal(body, result)
}

func unmarshal(text []byte, result any) error {
	if err := json.Unmarshal(text, result); err != nil {
		return fmt.Errorf("the answer %.60q is not what a Hexad store gives: %w", text, err)
	}
	return nil
}

// Lines sends a request and streams its answer, one JSON value to a line. An
// error, which is what an answer that is cut short gives, ends the sequence.
func Lines[T any](ctx context.Context, c *Client, request Request) iter.Seq2[T, error] {
	return func(yield func(T, error) bool) {
		var none T
		response, err := c.Do(ctx, request)
		if err != nil {
			yield(none, err)
			return
		}
		defer response.Body.Close()
		if err := scan(response.Body, func(line T) bool { return yield(line, nil) }); err != nil {
			yield(none, err)
		}
	}
}

func scan[T any](body io.Reader, take func(T) bool) error {
	lines := bufio.NewScanner(body)
	lines.Buffer(nil, maxLine)
	for lines.Scan() {
		text := bytes.TrimSpace(lines.Bytes())
		if len(text) == 0 {
			continue
		}
		if why, failed := bytes.CutPrefix(text, []byte("error: ")); failed {
			return fmt.Errorf("%w: %.500s", ErrUnavailable, why)
		}
		var line T
		if err := unmarshal(text, &line); err != nil {
			return cmp.Or(lines.Err(), err) // half a line is explained by what cut it
		}
		if !take(line) {
			return nil
		}
	}
	return lines.Err()
}

// call is Call with one try.
func (c *Client) call(ctx context.Context, request Request, result any) error {
	response, err := c.try(ctx, request)
	if err != nil {
		return err
	}
	return decode(response, result)
}

// try sends a request once.
func (c *Client) try(ctx context.Context, request Request) (*http.Response, error) {
	watch := newWatch(ctx, c.Server(), cmp.Or(request.Stall, c.stall))
	var connected atomic.Bool
	traced := httptrace.WithClientTrace(watch.ctx, &httptrace.ClientTrace{
		GotConn: func(httptrace.GotConnInfo) { connected.Store(true) },
	})
	prepared, err := c.prepare(traced, request, watch)
	if err != nil {
		watch.end()
		return nil, err
	}
	response, err := c.http.Do(prepared)
	if connected.Load() {
		c.reached.Store(true)
	}
	if err != nil {
		defer watch.end()
		return nil, watch.explain(err, connected.Load(), !c.reached.Load())
	}
	response.Body = watch.receive(response.Body)
	if response.StatusCode/100 != 2 && response.StatusCode != http.StatusNotModified {
		defer response.Body.Close()
		return nil, readProblem(response)
	}
	return response, nil
}

func (c *Client) prepare(ctx context.Context, request Request, watch *watch) (*http.Request, error) {
	target := c.base
	target.Path += request.Path
	target.RawQuery = request.Query.Encode()
	// A request with no Accept-Encoding lets a proxy choose any coding.
	header := http.Header{"User-Agent": {"hexad-client"}, "Accept-Encoding": {"identity"}}
	var body io.Reader
	switch {
	case request.JSON != nil && request.Body != nil:
		return nil, errors.New("a request cannot have both JSON and a Body")
	case request.JSON != nil:
		encoded, err := json.Marshal(request.JSON)
		if err != nil {
			return nil, err
		}
		body = bytes.NewReader(encoded)
		header.Set("Content-Type", "application/json")
	case request.Body != nil:
		body = watch.send(request.Body)
	}
	prepared, err := http.NewRequestWithContext(ctx, request.Method, target.String(), body)
	if err != nil {
		return nil, err
	}
	if request.Body != nil {
		prepared.ContentLength = request.Size
		// A refusal that comes while a long body is being sent is often lost with
		// the connection, so ask first.
		if request.Size == 0 || request.Size > 256<<10 {
			header.Set("Expect", "100-continue")
		}
	}
	maps.Copy(header, request.Header)
	prepared.Header = header
	if c.id != "" {
		prepared.SetBasicAuth(c.id, c.secret)
	}
	return prepared, nil
}
