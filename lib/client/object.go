package client

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"strconv"
	"strings"
	"time"
)

// Object is a version of a name, or in a listing a common prefix.
type Object struct {
	Name    string
	Version int64
	Size    int64
	// Hash is the SHA-256 in base64. For a version that was uploaded through S3 in
	// parts it is "parts:" and the SHA-256 of the parts' SHA-256s. A delete marker
	// has none.
	Hash        string
	ETag        string            `json:",omitempty"`
	ContentType string            `json:",omitempty"`
	Modified    time.Time         `json:",omitzero"`
	Expires     time.Time         `json:",omitzero"`
	Meta        map[string]string `json:",omitempty"`
	Tags        map[string]string `json:",omitempty"` // not set by Stat

	// Latest says that this was the name's newest version when the store was asked.
	Latest bool `json:",omitempty"`
	// Deleted marks a delete marker.
	Deleted bool `json:",omitempty"`
	// Prefix marks a common prefix, which has only a Name.
	Prefix bool `json:",omitempty"`

	parts     []int64     // the sizes of the parts, if the store has told them
	described bool        // by Stat, so there is no more to learn
	kept      http.Header // the other headers that its writer set, if described
}

var errNoName = errors.New("an object's name cannot be empty")

func errNoVersion(version int64) error {
	return fmt.Errorf("versions are numbered from 1, so there is no version %d", version)
}

func objectRequest(method, name string, version int64) (Request, error) {
	request := Request{Method: method, Path: "/objects/" + name, Query: url.Values{}, Header: http.Header{}}
	if version != 0 {
		request.Query.Set("version", strconv.FormatInt(version, 10))
	}
	switch {
	case name == "":
		return request, errNoName
	case version < 0:
		return request, errNoVersion(version)
	}
	return request, nil
}

// Stat describes a version, or with 0 the latest. It succeeds only if the store
// can read the start of it.
func (c *Client) Stat(ctx context.Context, name string, version int64) (Object, error) {
	for retry := newRetry(c.retry); ; {
		object, err := c.describe(ctx, http.MethodHead, name, version)
		if status(err) != 0 { // only GET says why
			object, err = c.describe(ctx, http.MethodGet, name, version)
		}
		if err == nil || !retry.wait(ctx, err) {
			return object, interrupted(ctx, err)
		}
	}
}

func (c *Client) describe(ctx context.Context, method, name string, version int64) (Object, error) {
	request, err := objectRequest(method, name, version)
	if err != nil {
		return Object{}, err
	}
	response, err := c.try(ctx, request)
	if err != nil {
		return Object{}, err
	}
	defer response.Body.Close()
	object, err := readObject(name, response)
	object.Latest = version == 0
	return object, err
}

func readObject(name string, response *http.Response) (Object, error) {
	header := response.Header
	o := Object{
		Name: name, Size: response.ContentLength, ETag: strings.Trim(header.Get("Etag"), `"`),
		ContentType: header.Get("Content-Type"), described: true, kept: keptHeaders(header),
	}
	var err error
	if o.Version, err = strconv.ParseInt(header.Get("Object-Version"), 10, 64); err != nil || o.Size < 0 {
		return Object{}, fmt.Errorf("the answer about %q has no Object-Version or no Content-Length; is this a Hexad store?", name)
	}
	o.Modified, _ = http.ParseTime(header.Get("Last-Modified"))
	o.Expires, _ = http.ParseTime(header.Get("Object-Expires"))
	if digest, ok := strings.CutPrefix(header.Get("Digest"), "SHA-256="); ok {
		o.Hash = digest
	} else if hash, sizes, ok := strings.Cut(header.Get("Object-Parts"), ";"); ok {
		o.Hash, o.parts = hash, parseParts(sizes, o.Size)
	}
	for field, values := range header {
		if key, ok := strings.CutPrefix(field, "X-Meta-"); ok {
			if o.Meta == nil {
				o.Meta = map[string]string{}
			}
			o.Meta[strings.ToLower(key)] = strings.Join(values, ", ")
		}
	}
	return o, nil
}

// Complete adds what a listing leaves out and Verify needs: the sizes of a
// version's parts. For any other version it sends nothing.
func (c *Client) Complete(ctx context.Context, object Object) (Object, error) {
	if object.described || object.Verifiable() {
		return object, nil
	}
	described, err := c.Stat(ctx, object.Name, object.Version)
	if err != nil {
		return object, err
	}
	if described.Hash == object.Hash && described.Size == object.Size {
		object.parts = described.parts
	}
	object.described = true
	return object, nil
}

// Delete hides a name behind a delete marker, and leaves its versions readable.
// It is ErrNotFound if there is nothing to hide.
func (c *Client) Delete(ctx context.Context, name string) error {
	request, err := objectRequest(http.MethodDelete, name, 0)
	if err != nil {
		return err
	}
	// With this condition the store itself checks whether an earlier try was applied.
	request.Header.Set("If-Match", "*")
	doubt := false
	for retry := newRetry(c.retry); ; {
		err := c.call(ctx, request, nil)
		switch {
		case err == nil, errors.Is(err, ErrPrecondition) && doubt:
			return nil
		case errors.Is(err, ErrPrecondition):
			return &Problem{Status: http.StatusNotFound, Code: "not-found", Detail: fmt.Sprintf("there is no object named %q", name)}
		}
		if doubt = doubt || doubtful(err); !retry.wait(ctx, err) {
			return interrupted(ctx, uncertain(err, doubt))
		}
	}
}

// Remove destroys one version for good. Removing a delete marker brings back the
// version before it.
func (c *Client) Remove(ctx context.Context, name string, version int64) error {
	request, err := objectRequest(http.MethodDelete, name, version)
	if err != nil {
		return err
	}
	if version < 1 {
		return errNoVersion(version)
	}
	// It is never repeated: once a name has no versions, its numbers are used again.
	if err = c.Call(ctx, request, nil); !errors.Is(err, ErrUncertain) {
		return err
	}
	for object, listErr := range c.Versions(ctx, name) {
		if listErr != nil || object.Version == version {
			return err
		}
	}
	return nil
}
