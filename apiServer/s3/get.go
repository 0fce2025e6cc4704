package s3

import (
	"errors"
	"fmt"
	"math"
	"net/http"
	"strconv"
	"strings"

	"hexad/apiServer/internal/conditional"
	"hexad/apiServer/s3/bucket"
	"hexad/apiServer/s3/refusal"
	"hexad/lib/catalog"
	"hexad/lib/daemon"
	"hexad/lib/object"
)

// stat returns the readable version that the request names. It reads the bucket
// only to explain why there is none.
func (c *call) stat() (catalog.Version, error) {
	version, err := c.find(c.name, c.query["versionId"])
	deleted, isDeleted := errors.AsType[*object.DeletedError](err)
	if !errors.Is(err, object.ErrNotFound) && !errors.Is(err, refusal.NoSuchVersion) {
		return version, err
	}
	b, openErr := c.bucket()
	if openErr != nil {
		return version, openErr
	}
	isMarker := isDeleted && deleted.Version.IsDeleteMarker() && b.State() != bucket.Unversioned
	c.set("X-Amz-Delete-Marker", strconv.FormatBool(isMarker))
	if isMarker {
		c.set("X-Amz-Version-Id", bucket.ID(deleted.Version.Number, deleted.Version.Null))
	}
	switch {
	case isMarker && c.query.Has("versionId"):
		c.set("Allow", http.MethodDelete)
		c.set("Last-Modified", httpTime(deleted.Version.Created))
		return version, refusal.MethodNotAllowed.Because("this version is a delete marker, and can only be deleted")
	case c.query.Has("versionId"):
		return version, refusal.NoSuchVersion.Because("the object has no such version")
	}
	return version, refusal.NoSuchKey.Because("there is no object with this key")
}

// find is object.Store.Stat by version id; no id means the latest.
func (c *call) find(name string, id []string) (catalog.Version, error) {
	if id == nil {
		return c.Store.Stat(c.ctx, name, 0)
	}
	version, err := c.buckets.Find(c.ctx, name, id[0])
	if err == nil && !version.Readable(c.Store.Now()) {
		return catalog.Version{}, &object.DeletedError{Version: version}
	}
	return version, err
}

// setVersionID names a version, unless it is the null one and nobody asked.
func (c *call) setVersionID(version *catalog.Version) {
	if !version.Null || c.query.Has("versionId") {
		c.set("X-Amz-Version-Id", bucket.ID(version.Number, version.Null))
	}
}

func (c *call) getObject() error {
	version, err := c.stat()
	if err != nil {
		return err
	}
	headers, err := c.servedHeaders(&version)
	if err != nil {
		return err
	}
	read := c.read(&version, c.query.Get("versionId"))
	if fresh, err := read.Evaluate(c.ctx, c.conditions()); err != nil {
		return err
	} else if fresh {
		c.setValidators(&version, &headers)
		c.w.WriteHeader(http.StatusNotModified)
		return nil
	}
	wanted, err := c.selection(read)
	if err != nil {
		return err
	}
	rules, err := c.rulesForRead()
	if err != nil {
		return err
	}
	tags, err := c.visibleTags(&version)
	if err != nil {
		return err
	}
	var reader *object.Reader
	if c.r.Method == http.MethodGet {
		if reader, err = c.Store.Open(c.ctx, &version, wanted.offset, wanted.length); err != nil {
			return err
		}
		defer reader.Close()
	}

	c.setValidators(&version, &headers)
	c.setAttributes(&version, &headers, len(tags))
	c.setExpiration(&version, &rules)
	c.setSelection(&version, wanted)
	if reader == nil {
		return nil
	}
	if _, err := reader.WriteTo(c.w); err != nil {
		daemon.NoteCause(c.ctx, err.Error())
		panic(http.ErrAbortHandler) // a short answer must not look complete
	}
	return nil
}

// selection is the bytes that a request asks for.
type selection struct {
	offset, length int64
	partial        bool
	checksum       catalog.Checksum // of just these bytes, if one is known
	parts          int              // how many the version has, if one was asked for
}

func (c *call) selection(read conditional.Read) (selection, error) {
	version := read.Version
	whole := selection{length: version.Size, checksum: version.Checksum}
	ranged := c.header("Range")
	if c.query.Has("partNumber") {
		if ranged != "" {
			return whole, refusal.InvalidRequest.Because("a request may have a Range or a partNumber, but not both")
		}
		return c.selectPart(version, whole)
	}
	if ranged == "" {
		return whole, nil
	}
	if may, _, err := read.MayResume(c.ctx, c.r.Header); !may || err != nil {
		return whole, err
	}
	from, to, ok := parseRange(ranged)
	switch {
	case !ok: // as HTTP says, a range that is not understood is left aside
		return whole, nil
	case from < 0:
		from, to = max(version.Size-to, 0), version.Size
	}
	if from >= version.Size {
		c.set("Content-Range", fmt.Sprintf("bytes */%d", version.Size))
		return whole, refusal.InvalidRange.Because("the range lies outside the object's %d bytes", version.Size)
	}
	return selection{offset: from, length: min(to, version.Size-1) - from + 1, partial: true}, nil
}

// parseRange reads one range of bytes. An open end is math.MaxInt64, and the last n
// bytes are (-1, n).
func parseRange(text string) (from, to int64, ok bool) {
	text, isBytes := strings.CutPrefix(strings.ToLower(strings.Join(strings.Fields(text), "")), "bytes=")
	start, end, hasDash := strings.Cut(text, "-")
	if !isBytes || !hasDash || start == "" && end == "" {
		return 0, 0, false
	}
	number := func(digits string, absent int64) (int64, bool) {
		if digits == "" {
			return absent, true
		}
		n, err := strconv.ParseUint(digits, 10, 63)
		return int64(n), err == nil || errors.Is(err, strconv.ErrRange)
	}
	from, fromOK := number(start, -1)
	to, toOK := number(end, math.MaxInt64)
	return from, to, fromOK && toOK && from <= to
}

func isMultipart(version *catalog.Version) bool {
	return strings.HasPrefix(version.Hash, catalog.MultipartPrefix)
}

// selectPart counts parts from 1, whatever numbers they were uploaded under.
func (c *call) selectPart(version *catalog.Version, whole selection) (selection, error) {
	number, err := c.partNumber()
	if err != nil {
		return whole, err
	}
	if number > len(version.Parts) {
		return whole, refusal.InvalidPart.Because("the object has only %d parts", len(version.Parts))
	}
	if whole.partial = version.Size > 0; !isMultipart(version) {
		return whole, nil
	}
	part := version.Parts[number-1]
	wanted := selection{length: part.Size, partial: part.Size > 0, parts: len(version.Parts)}
	for _, earlier := range version.Parts[:number-1] {
		wanted.offset += earlier.Size
	}
	if version.Checksum.Algorithm != "" {
		wanted.checksum = version.Checksum
		wanted.checksum.Value = part.Checksum
	}
	return wanted, nil
}

func (c *call) setSelection(version *catalog.Version, wanted selection) {
	c.set("Content-Length", strconv.FormatInt(wanted.length, 10))
	if strings.EqualFold(c.header("X-Amz-Checksum-Mode"), "ENABLED") {
		c.setChecksum(wanted.checksum)
	}
	if wanted.parts > 0 {
		c.set("X-Amz-Mp-Parts-Count", strconv.Itoa(wanted.parts))
	}
	if wanted.partial {
		c.set("Content-Range", fmt.Sprintf("bytes %d-%d/%d", wanted.offset, wanted.offset+wanted.length-1, version.Size))
		c.w.WriteHeader(http.StatusPartialContent)
	}
}
