package model

import (
	"crypto/sha256"
	"fmt"
	"net/http"
	"net/http/httptest"
	"slices"
	"strconv"
	"time"
)

// someTTL returns a TTL, or 0, and the parameter that states it.
func (c *client) someTTL() (time.Duration, string) {
	if hours := pick(c, 0, 0, 0, 1, 1, 24); hours > 0 {
		return time.Duration(hours) * time.Hour, fmt.Sprintf("ttl=%dh", hours)
	}
	return 0, ""
}

// added notes the version that a native request made, if it succeeded.
func (c *client) added(answer *httptest.ResponseRecorder, v version, ttl time.Duration) {
	if answer != nil {
		c.equal("the new version", answer.Header().Get("Object-Version"), strconv.FormatInt(c.add(c.history(), v, ttl).number, 10))
	}
}

func (c *client) put() {
	body := c.someBody()
	sum := fmt.Sprintf("%x", sha256.Sum256([]byte(body)))
	ttl, parameter := c.someTTL()
	r := request{method: http.MethodPut, target: "/objects/" + c.name + "?" + parameter, body: body, header: http.Header{"Digest": {"SHA-256=" + sum}}}
	c.added(c.send(r, statusUnless(c.someCondition(r), http.StatusOK)), version{body: body, etag: strconv.Quote(sum)}, ttl)
}

func (c *client) copy() {
	number := c.someVersion().number
	source := c.history().get(number)
	ttl, parameter := c.someTTL()
	r := request{method: http.MethodPost, target: fmt.Sprintf("/copy/%s?version=%d&%s", c.name, number, parameter)}
	if answer := c.send(r, statusIf(source.readable(c.now), http.StatusOK)); answer != nil {
		c.added(answer, version{body: source.body, etag: source.etag, tag: source.tag}, ttl)
	}
}

func (c *client) delete() {
	r := request{method: http.MethodDelete, target: "/objects/" + c.name, header: http.Header{}}
	c.added(c.send(r, statusUnless(c.someCondition(r), http.StatusOK)), version{}, 0)
}

func (c *client) remove() {
	h, number := c.history(), c.someVersion().number
	v := h.get(number)
	c.send(request{method: http.MethodDelete, target: fmt.Sprintf("/objects/%s?version=%d", c.name, number)}, statusIf(v != nil, http.StatusOK))
	if v != nil && v.null {
		h.versions = slices.DeleteFunc(h.versions, func(older *version) bool { return older.null && older.number < v.number })
	}
	h.remove(v)
}

func (c *client) get() {
	number := pick(c, 0, c.someVersion().number)
	v := c.history().get(number)
	r := request{method: http.MethodGet, target: fmt.Sprintf("/objects/%s?version=%d", c.name, number)}
	if answer := c.send(r, statusIf(v.readable(c.now), http.StatusOK)); answer != nil {
		c.equal("the object", answer.Header().Get("Object-Version")+etagOf(answer)+answer.Body.String(), fmt.Sprint(v.number, v.etag, v.body))
	}
}
