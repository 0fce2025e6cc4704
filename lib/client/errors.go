package client

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"strconv"
	"strings"
	"time"
)

// The kinds of failure, for errors.Is.
var (
	ErrNotFound     = errors.New("not found")
	ErrDenied       = errors.New("the access key is missing, is wrong or lacks the right")
	ErrPrecondition = errors.New("the condition does not hold")
	// ErrUnavailable covers a store that cannot be reached, that stopped answering,
	// or that answered that it cannot do the work now.
	ErrUnavailable = errors.New("the store is unavailable")
	// ErrUnreachable is the ErrUnavailable of a server that takes no connections.
	ErrUnreachable = errors.New("the store cannot be reached")
	// ErrUncertain comes with ErrUnavailable when a write was sent and its outcome
	// could not be learnt.
	ErrUncertain = errors.New("the request may or may not have been applied")
	ErrStalled   = errors.New("no progress")
	// ErrHistoryGone means that the store cannot give every change after a cursor.
	ErrHistoryGone = errors.New("the store's history does not reach the cursor")
	// ErrDigest means that bytes do not have the SHA-256 that they should.
	ErrDigest = errors.New("the bytes do not match their digest")
)

// Problem is an error that the store answered with (RFC 9457).
type Problem struct {
	Status    int    `json:"status"`
	Detail    string `json:"detail"` // the cause and the cure
	Code      string `json:"code,omitempty"`
	RequestID string `json:"requestId,omitempty"` // finds the request in the server's log

	RetryAfter time.Duration `json:"-"`
}

func (p *Problem) Error() string { return p.Detail }

// Is matches the kinds of failure that p's status stands for.
func (p *Problem) Is(target error) bool {
	if p.Code == "digest-mismatch" {
		return target == ErrDigest
	}
	switch p.Status {
	case http.StatusNotFound:
		return target == ErrNotFound
	case http.StatusUnauthorized, http.StatusForbidden:
		return target == ErrDenied
	case http.StatusGone:
		return target == ErrHistoryGone
	case http.StatusPreconditionFailed:
		return target == ErrPrecondition
	case http.StatusRequestTimeout, http.StatusTooManyRequests, http.StatusBadGateway,
		http.StatusServiceUnavailable, http.StatusGatewayTimeout:
		return target == ErrUnavailable
	}
	return false
}

// readProblem also makes sense of an answer to HEAD, and of a proxy's.
func readProblem(response *http.Response) *Problem {
	body, _ := io.ReadAll(io.LimitReader(response.Body, 64<<10))
	p := new(Problem)
	if json.Unmarshal(body, p) != nil || p.Detail == "" {
		*p = Problem{Detail: fmt.Sprintf("the server answered %d %s", response.StatusCode, http.StatusText(response.StatusCode))}
		if location := response.Header.Get("Location"); location != "" {
			p.Detail += fmt.Sprintf(", pointing to %.200q", location)
		} else if text := strings.TrimSpace(string(body)); text != "" {
			p.Detail += fmt.Sprintf(": %.200q", text)
		}
	}
	p.Status = response.StatusCode
	if seconds, err := strconv.ParseUint(response.Header.Get("Retry-After"), 10, 16); err == nil {
		p.RetryAfter = time.Duration(seconds) * time.Second
	}
	return p
}

// status is the HTTP status that err carries, or 0.
func status(err error) int {
	if p, ok := errors.AsType[*Problem](err); ok {
		return p.Status
	}
	return 0
}

// code is the kind of Problem that err is, or "".
func code(err error) string {
	if p, ok := errors.AsType[*Problem](err); ok {
		return p.Code
	}
	return ""
}

// linkError is a failure to exchange a request and its answer.
type linkError struct {
	server    string
	connected bool // so the server may have received the request
	final     bool // trying again would not help
	cause     error
}

func (e *linkError) Error() string {
	if e.connected {
		return fmt.Sprintf("lost the connection to %s: %v", e.server, e.cause)
	}
	return fmt.Sprintf("cannot reach %s: %v", e.server, e.cause)
}

func (e *linkError) Unwrap() error { return e.cause }

func (e *linkError) Is(target error) bool {
	return target == ErrUnavailable || target == ErrUnreachable && !e.connected
}

// passing reports whether a failure may clear by itself.
func passing(err error) bool {
	if link, ok := errors.AsType[*linkError](err); ok {
		return !link.final
	}
	return errors.Is(err, ErrUnavailable)
}

// doubtful reports whether a write that failed with err may have been applied. A
// store that is busy has turned the request away at the door.
func doubtful(err error) bool {
	return errors.Is(err, ErrUnavailable) && !errors.Is(err, ErrUnreachable) && code(err) != "busy" && status(err) != http.StatusTooManyRequests
}

func uncertain(err error, doubt bool) error {
	if doubt {
		return fmt.Errorf("%w (%w)", err, ErrUncertain)
	}
	return err
}

// interrupted puts the end of ctx in place of an error that it may have caused.
func interrupted(ctx context.Context, err error) error {
	if err != nil && ctx.Err() != nil {
		return ctx.Err()
	}
	return err
}
