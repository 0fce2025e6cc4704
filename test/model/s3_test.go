package model

import (
	"crypto/md5"
	"encoding/xml"
	"errors"
	"fmt"
	"net/http"
	"net/http/httptest"
	"slices"
	"strconv"

	"hexad/lib/catalog"
)

// tagKey is the key of the one tag that versions have.
const tagKey = "colour"

func (c *client) someTag() string { return pick(c, "", "red", "red", "blue") }

// someID returns a version id, and the query that names it. It may be empty if optional.
func (c *client) someID(optional bool) (id, query string) {
	if optional && c.chance(40) {
		return "", ""
	}
	id = c.someVersion().id()
	if c.chance(15) {
		id = "null"
	}
	return id, "versionId=" + id
}

func (c *client) s3Request(method, query string) request {
	return request{face: s3Face, method: method, target: "/" + c.name + "?" + query, header: http.Header{}}
}

func (c *client) decode(answer *httptest.ResponseRecorder, into any) {
	if err := xml.Unmarshal(answer.Body.Bytes(), into); err != nil {
		c.failf("%v in the answer %d: %s", err, answer.Code, answer.Body)
	}
}

// addS3 notes a write through S3. What it replaces goes with it, unless the server died.
func (c *client) addS3(rules *collection, v version, died bool) *version {
	h := c.history()
	leftOver := slices.DeleteFunc(slices.Clone(h.versions), func(older *version) bool { return !h.replaced(rules, older) })
	v.null = !rules.versioned()
	added := c.add(h, v, 0)
	if died || !v.null {
		return added
	}
	for _, older := range slices.Clone(h.versions) {
		// What was replaced earlier may be left to retention.
		if h.replaced(rules, older) && (!slices.Contains(leftOver, older) || !c.stored(older)) {
			h.remove(older)
		}
	}
	return added
}

func (c *client) stored(v *version) bool {
	_, err := c.catalog.Get(c.ctx, c.name, v.number)
	if err != nil && !errors.Is(err, catalog.ErrNotFound) {
		c.failf("reading the catalog: %v", err)
	}
	return err == nil
}

func (c *client) putS3() {
	_, rules := c.bucket()
	v := version{body: c.someBody(), tag: c.someTag()}
	sum := md5.Sum([]byte(v.body))
	v.etag = fmt.Sprintf(`"%x"`, sum)
	r := c.s3Request(http.MethodPut, "")
	if r.body = v.body; v.tag != "" {
		r.header.Set("X-Amz-Tagging", tagKey+"="+v.tag)
	}
	accepted := c.someCondition(r)
	if rules != nil && accepted && c.chance(15) {
		r = c.uploadPart(r, v.etag)
		v.etag = fmt.Sprintf(`"%x-1"`, md5.Sum(sum[:]))
	}
	r.dies = c.chance(20)
	if answer := c.send(r, statusIf(rules != nil, statusUnless(accepted, http.StatusOK))); answer != nil {
		if added := c.addS3(rules, v, r.dies); !added.null {
			c.equal("the new version", answer.Header().Get("X-Amz-Version-Id"), added.id())
		}
	}
}

// uploadPart sends the body of a PUT as the one part of an upload, and returns the request
// that completes it.
func (c *client) uploadPart(put request, etag string) request {
	create := c.s3Request(http.MethodPost, "uploads")
	if tags := put.header.Get("X-Amz-Tagging"); tags != "" {
		create.header.Set("X-Amz-Tagging", tags)
	}
	var upload struct {
		ID string `xml:"UploadId"`
	}
	c.decode(c.serve(create), &upload)
	part := c.s3Request(http.MethodPut, "partNumber=1&uploadId="+upload.ID)
	part.body = put.body
	c.send(part, http.StatusOK)
	complete := c.s3Request(http.MethodPost, "uploadId="+upload.ID)
	complete.body = "<CompleteMultipartUpload><Part><PartNumber>1</PartNumber><ETag>" + etag + "</ETag></Part></CompleteMultipartUpload>"
	return complete
}

func (c *client) deleteS3() { c.deleteWith(c.s3Request(http.MethodDelete, "")) }

func (c *client) deleteWith(r request) {
	_, rules := c.bucket()
	h := c.history()
	r.dies = c.chance(20)
	answer := c.send(r, statusIf(rules != nil, http.StatusNoContent))
	if answer == nil || rules.unversioned() && len(h.versions) == 0 {
		return
	}
	marker := c.addS3(rules, version{}, r.dies)
	if !rules.unversioned() {
		c.equal("the new marker", answer.Header().Get("X-Amz-Version-Id"), marker.id())
	} else if !r.dies {
		h.versions = nil
	}
}

func (c *client) removeS3() {
	_, rules := c.bucket()
	h := c.history()
	id, query := c.someID(false)
	r := c.s3Request(http.MethodDelete, query)
	if id == "null" && rules.unversioned() {
		c.deleteWith(r)
	} else if c.send(r, statusIf(rules != nil, http.StatusNoContent)) != nil {
		// The null versions that were replaced have that id too.
		h.versions = slices.DeleteFunc(h.versions, func(v *version) bool { return v.id() == id })
	}
}

// findS3 returns the version that a request with this id reads, and the status that it gets.
func (c *client) findS3(id string, success int) (*version, int) {
	_, rules := c.bucket()
	v := c.history().withID(rules, id) // a name that was written natively can be read without a bucket
	if id != "" && v != nil && v.marker() && rules != nil && !rules.unversioned() {
		return v, http.StatusMethodNotAllowed
	}
	return v, statusIf(v.readable(c.now), success)
}

func (c *client) tagS3() {
	if _, rules := c.bucket(); rules == nil {
		return
	}
	id, query := c.someID(true)
	tag, r, success := c.someTag(), c.s3Request(http.MethodDelete, "tagging&"+query), http.StatusNoContent
	if tag != "" {
		r.method, success = http.MethodPut, http.StatusOK
		r.body = "<Tagging><TagSet>" + tagElement(tag) + "</TagSet></Tagging>"
	}
	if v, status := c.findS3(id, success); c.send(r, status) != nil {
		v.tag = tag
	}
}

func tagElement(value string) string {
	return "<Tag><Key>" + tagKey + "</Key><Value>" + value + "</Value></Tag>"
}

func (c *client) getS3() {
	id, query := c.someID(true)
	v, status := c.findS3(id, http.StatusOK)
	if answer := c.send(c.s3Request(http.MethodGet, query), status); answer != nil {
		c.equal("the object", etagOf(answer)+answer.Body.String(), v.etagOn(s3Face)+v.body)
		c.equal("whether it has tags", strconv.FormatBool(answer.Header().Get("X-Amz-Tagging-Count") != ""), strconv.FormatBool(v.tag != ""))
	}
}
