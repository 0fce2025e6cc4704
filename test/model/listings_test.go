package model

import (
	"encoding/json"
	"encoding/xml"
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"time"
)

// compare checks all versions of all names, and one more listing, against the reference.
func (c *client) compare() {
	c.compareVersions()
	if _, rules := c.bucket(); rules != nil {
		pick(c, c.compareS3Versions, c.compareS3Versions, c.compareS3Versions, c.compareS3Objects, c.compareUsage, c.compareObjects)()
	} else {
		c.compareObjects()
	}
}

// listed says whether listings have a version. One that has expired shows only while it is
// the latest, as a delete marker.
func (c *client) listed(h *history, v *version) bool { return !v.expired(c.now) || v == h.latest() }

// line is one of a native listing.
type line struct {
	Name              string
	Version           int64
	Size              int
	Latest, Deleted   bool
	Modified, Expires time.Time
	Tags              map[string]string
}

func (c *client) lineOf(h *history, v *version) line {
	if !v.readable(c.now) {
		return line{Name: h.name, Version: v.number, Deleted: true, Modified: v.created}
	}
	l := line{Name: h.name, Version: v.number, Size: len(v.body), Modified: v.created, Expires: v.expires}
	if v.tag != "" {
		l.Tags = map[string]string{tagKey: v.tag}
	}
	return l
}

// lines reads a native answer of one JSON object a line.
func lines[T any](c *client, r request) (all []T) {
	answer := c.serve(r)
	if answer.Code != http.StatusOK {
		c.failf("%s %s got %d: %s", r.method, r.target, answer.Code, answer.Body)
		return nil
	}
	for text := range strings.Lines(answer.Body.String()) {
		var item T
		if err := json.Unmarshal([]byte(text), &item); err != nil {
			c.failf("%s %s: %v in %q", r.method, r.target, err, text)
		}
		all = append(all, item)
	}
	return all
}

func (c *client) compareLines(target string, want []line) {
	c.equal(target, fmt.Sprintf("%+v", lines[line](c, request{method: http.MethodGet, target: target})), fmt.Sprintf("%+v", want))
}

func (c *client) compareVersions() {
	var want []line
	for _, h := range c.historiesUnder("") {
		for _, v := range h.versions {
			if l := c.lineOf(h, v); c.listed(h, v) {
				l.Latest = v == h.latest()
				want = append(want, l)
			}
		}
	}
	c.compareLines("/versions/?detail=true", want)
}

// compareObjects lists current objects, or searches them by tag.
func (c *client) compareObjects() {
	target, tag := "/objects/", c.someTag()
	if tag != "" {
		target = "/search?tag." + tagKey + "=" + tag
	}
	var want []line
	for _, h := range c.historiesUnder("") {
		if v := h.latest(); v.readable(c.now) && (tag == "" || v.tag == tag) {
			want = append(want, c.lineOf(h, v))
		}
	}
	c.compareLines(target, want)
}

func (c *client) compareUsage() {
	type description struct {
		Keep  int
		Usage struct{ Objects, Bytes, Versions, VersionBytes int }
	}
	name, rules := c.bucket()
	want := description{Keep: rules.keep}
	for _, h := range c.historiesUnder(name + "/") {
		if v := h.latest(); v.readable(c.now) {
			want.Usage.Objects++
			want.Usage.Bytes += len(v.body)
		}
		for _, v := range h.versions {
			want.Usage.Versions++
			want.Usage.VersionBytes += len(v.body)
		}
	}
	got := lines[description](c, request{method: http.MethodGet, target: "/collections/" + name})
	c.equal("the collection", fmt.Sprintf("%+v", got), fmt.Sprintf("%+v", []description{want}))
}

// entry is any element of a listing of S3's.
type entry struct {
	XMLName   xml.Name
	Key, ETag string
	VersionID string `xml:"VersionId"`
	IsLatest  bool
}

func (e entry) String() string {
	return fmt.Sprintf("(%s %s %s %s %t)", e.XMLName.Local, e.Key, e.VersionID, e.ETag, e.IsLatest)
}

func (c *client) compareS3Objects() {
	name, _ := c.bucket()
	var want []entry
	for _, h := range c.historiesUnder(name + "/") {
		if v := h.latest(); v.readable(c.now) {
			want = append(want, entry{XMLName: xml.Name{Local: "Contents"}, Key: strings.TrimPrefix(h.name, name+"/"), ETag: v.etagOn(s3Face)})
		}
	}
	var page struct{ Contents []entry }
	c.decode(c.serve(request{face: s3Face, method: http.MethodGet, target: "/" + name + "?list-type=2"}), &page)
	c.equal("S3's listing of objects", fmt.Sprint(page.Contents), fmt.Sprint(want))
}

func (c *client) compareS3Versions() {
	name, rules := c.bucket()
	var want []entry
	for _, h := range c.historiesUnder(name + "/") {
		for _, v := range slices.Backward(h.versions) {
			e := entry{XMLName: xml.Name{Local: "DeleteMarker"}, Key: strings.TrimPrefix(h.name, name+"/"), VersionID: v.id(), IsLatest: v == h.latest()}
			if v.readable(c.now) {
				e.XMLName.Local, e.ETag = "Version", v.etagOn(s3Face)
			}
			if c.listed(h, v) && !h.replaced(rules, v) && (!rules.unversioned() || e.IsLatest && v.readable(c.now)) {
				want = append(want, e)
			}
		}
	}
	var got []entry
	query := url.Values{"versions": {""}, "max-keys": {pick(c, "3", "1000", "1000")}}
	for more := true; more && len(got) <= len(want) && c.failure == ""; {
		var page struct {
			IsTruncated   bool
			NextKeyMarker string
			NextID        string  `xml:"NextVersionIdMarker"`
			Others        []entry `xml:",any"`
		}
		c.decode(c.serve(request{face: s3Face, method: http.MethodGet, target: "/" + name + "?" + query.Encode()}), &page)
		got = append(got, slices.DeleteFunc(page.Others, func(e entry) bool { return e.Key == "" })...)
		query.Set("key-marker", page.NextKeyMarker)
		query.Set("version-id-marker", page.NextID)
		more = page.IsTruncated
	}
	c.equal("S3's listing of versions", fmt.Sprint(got), fmt.Sprint(want))
}
