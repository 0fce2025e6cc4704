package fault

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"strconv"
	"strings"
	"time"

	"github.com/aws/aws-sdk-go-v2/service/s3"

	"hexad/test/harness"
)

// client records what it asks of one API server, and what it is told.
type client struct {
	*world
	api    int
	native *harness.Client
	s3     *s3.Client
}

// statusError is an answer that is not success.
type statusError struct{ harness.Answer }

func (e statusError) Error() string       { return e.String() }
func (e statusError) HTTPStatusCode() int { return e.Status }

// statusOf is 0 if no answer came.
func statusOf(err error) int {
	var answered interface{ HTTPStatusCode() int }
	if errors.As(err, &answered) {
		return answered.HTTPStatusCode()
	}
	return 0
}

// excusable is what a store in trouble may do: not answer, break off, or say "later".
func excusable(err error) bool {
	status := statusOf(err)
	return status < 300 || status == http.StatusServiceUnavailable || status == http.StatusInsufficientStorage
}

// perform records the operation that do carries out and fills in.
func (c *client) perform(o operation, do func(context.Context, *operation) error) operation {
	ctx, cancel := context.WithTimeout(c.ctx, time.Minute)
	defer cancel()
	o.API, o.Call = c.api, c.history.now()
	err := do(ctx, &o)
	o.Stale = c.history.met(&c.history.windows, o.Call)
	switch status := statusOf(err); {
	case err == nil:
		o.Outcome = done
	case status == http.StatusNotFound && (o.Verb == read || o.Verb == remove):
		o.Outcome, o.entry = absent, entry{}
	case status == http.StatusPreconditionFailed && o.If != "":
		o.Outcome = refused
	default:
		o.Outcome, o.Status, o.Problem = unknown, status, err.Error()
		o.Late = o.Verb == write && (c.history.now()-o.Call > grace/2 || c.history.met(&c.history.holdups, o.Call))
		o.Undoable = o.Verb == remove && c.history.met(&c.history.losses, o.Call)
		if !excusable(err) {
			c.violate("%s of %s: %v", o.Way, o.Name, err)
		}
	}
	o, twice := c.history.add(o)
	if twice {
		c.violate("number %d of %s was given twice", o.Number, o.Name)
	}
	return o
}

func (c *client) call(ctx context.Context, method, path string, body []byte, headers ...string) (harness.Answer, error) {
	answer, err := c.native.Do(ctx, method, path, body, headers...)
	if answer.Status >= 300 {
		return answer, statusError{answer}
	}
	return answer, err
}

// acknowledge takes the number from the version's line that answers a write.
func (c *client) acknowledge(o *operation, answer harness.Answer) {
	var version harness.Version
	if json.Unmarshal(answer.Body, &version) != nil || version.Name != o.Name || version.Hash != o.Hash {
		c.violate("%s of %s, %q, was answered %s", o.Way, o.Name, o.Hash, answer)
	}
	o.Number = version.Version
}

func (c *client) put(name string, what *item) operation { return c.putIf(name, what, "") }

// putIf sends a condition in the headers, and records it in the model's terms.
func (c *client) putIf(name string, what *item, condition string, headers ...string) operation {
	o := operation{Name: name, Verb: write, Way: "put", If: condition, entry: entry{Hash: what.hash}}
	if condition != "" {
		o.Way = "conditional put"
	}
	data := what.bytes()
	return c.perform(o, func(ctx context.Context, o *operation) error {
		answer, err := c.call(ctx, http.MethodPut, harness.ObjectPath(name), data, append(headers, "Digest", "SHA-256="+what.hash)...)
		if err == nil {
			c.acknowledge(o, answer)
		}
		return err
	})
}

func (c *client) delete(name string) operation {
	return c.perform(operation{Name: name, Verb: write, Way: "delete"}, func(ctx context.Context, o *operation) error {
		answer, err := c.call(ctx, http.MethodDelete, harness.ObjectPath(name), nil)
		if err == nil {
			c.acknowledge(o, answer)
		}
		return err
	})
}

func (c *client) remove(name string, number int64) operation {
	c.history.doom(name, number)
	return c.perform(operation{Name: name, Verb: remove, Way: "remove", Asked: number}, func(ctx context.Context, _ *operation) error {
		_, err := c.call(ctx, http.MethodDelete, harness.VersionPath(name, number), nil)
		return err
	})
}

// get also returns the ETag.
func (c *client) get(name string, number int64) (result operation, etag string) {
	return c.perform(operation{Name: name, Verb: read, Way: "get", Asked: number}, func(ctx context.Context, o *operation) error {
		answer, err := c.call(ctx, http.MethodGet, harness.VersionPath(name, number), nil)
		if err == nil {
			etag = answer.Header.Get("ETag")
			c.observe(o, answer.Header.Get("Object-Version"), answer.Body)
			return nil
		}
		_, digest, _ := strings.Cut(answer.Header.Get("Digest"), "=")
		if what := c.library.find(digest); answer.Status == http.StatusOK && what != nil && !bytes.HasPrefix(what.bytes(), answer.Body) {
			c.violate("wrong bytes: the %d that came of %s before %v", len(answer.Body), name, err)
		}
		return err
	}), etag
}

// observe records a version that was read whole.
func (c *client) observe(o *operation, number string, body []byte) {
	o.Number = c.number(o, number)
	if what := c.library.recognise(body); what != nil {
		o.Hash = what.hash
	} else {
		c.violate("wrong bytes: %s of %s gave %d as version %s that nobody wrote", o.Way, o.Name, len(body), number)
	}
}

func (c *client) number(o *operation, text string) int64 {
	number, err := strconv.ParseInt(text, 10, 64)
	if err != nil {
		c.violate("%s of %s named the version %q", o.Way, o.Name, text)
	}
	return number
}

// getTail reads a version from so far through it, between 0 and 1.
func (c *client) getTail(name string, version entry, fraction float64) operation {
	data := c.library.find(version.Hash).bytes()
	first := int(fraction * float64(len(data)))
	return c.perform(operation{Name: name, Verb: read, Way: "get range", Asked: version.Number, entry: version}, func(ctx context.Context, o *operation) error {
		answer, err := c.call(ctx, http.MethodGet, harness.VersionPath(name, version.Number), nil, "Range", fmt.Sprintf("bytes=%d-", first))
		if _, digest, _ := strings.Cut(answer.Header.Get("Digest"), "="); digest != version.Hash && c.history.met(&c.history.windows, o.Call) {
			return errors.New("a catalog that was behind may have had other content under this number")
		}
		if statusOf(err) == 0 && !bytes.HasPrefix(data[first:], answer.Body) || err == nil && len(answer.Body) != len(data)-first {
			c.violate("wrong bytes: version %d of %s from byte %d", version.Number, name, first)
		}
		return err
	})
}

func (c *client) list(name string) operation {
	return c.perform(operation{Name: name, Verb: list, Way: "versions"}, func(ctx context.Context, o *operation) error {
		answer, err := c.call(ctx, http.MethodGet, "/versions/"+url.PathEscape(name), nil)
		if err != nil {
			return err
		}
		lines, err := harness.Lines[harness.Version](answer.Body)
		if err != nil {
			c.violate("the versions of %s: %v", name, err)
		}
		for _, line := range lines {
			o.Listed = append(o.Listed, entry{line.Version, line.Hash})
		}
		return nil
	})
}
