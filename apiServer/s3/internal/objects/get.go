package objects

import (
	"fmt"
	"net/http"
	"strconv"
	"strings"

	"hexad/apiServer/internal/conditional"
	"hexad/apiServer/s3/internal/admission"
	"hexad/apiServer/s3/internal/exchange"
	"hexad/apiServer/s3/internal/resolve"
	"hexad/apiServer/s3/refusal"
	"hexad/internal/requestinfo"
	"hexad/lib/catalog"
	"hexad/lib/object"
)

// Get is GetObject and HeadObject.
func (s *Reader) Get(c *admission.Request) error {
	version, err := s.Resolver.Stat(c)
	if err != nil {
		return err
	}
	headers, err := servedHeaders(c, &version)
	if err != nil {
		return err
	}
	read := s.Resolver.Read(c, &version, c.Query.Get("versionId"))
	if fresh, err := read.Evaluate(c.Ctx, resolve.Conditions(c)); err != nil {
		return err
	} else if fresh {
		setValidators(c, &version, &headers)
		c.W.WriteHeader(http.StatusNotModified)
		return nil
	}
	wanted, err := selectBytes(c, read)
	if err != nil {
		return err
	}
	rules, err := s.rulesForRead(c)
	if err != nil {
		return err
	}
	tags, err := c.VisibleTags(&version)
	if err != nil {
		return err
	}
	var reader *object.Reader
	if c.R.Method == http.MethodGet {
		if reader, err = s.Store.Open(c.Ctx, &version, wanted.offset, wanted.length); err != nil {
			return err
		}
		defer reader.Close()
	}

	setValidators(c, &version, &headers)
	setAttributes(c, &version, &headers, len(tags))
	s.Expiry.SetExpiration(c.Call, &version, &rules)
	setSelection(c, &version, wanted)
	if reader == nil {
		return nil
	}
	if _, err := reader.WriteTo(c.W); err != nil {
		requestinfo.NoteCause(c.Ctx, err.Error())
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

func selectBytes(c *admission.Request, read conditional.Read) (selection, error) {
	version := read.Version
	whole := selection{length: version.Size, checksum: version.Checksum}
	ranged := c.Header("Range")
	if c.Query.Has("partNumber") {
		if ranged != "" {
			return whole, refusal.InvalidRequest.Because("a request may have a Range or a partNumber, but not both")
		}
		return selectPart(c, version, whole)
	}
	if ranged == "" {
		return whole, nil
	}
	if may, _, err := read.MayResume(c.Ctx, c.R.Header); !may || err != nil {
		return whole, err
	}
	from, to, ok := exchange.ParseRange(ranged)
	switch {
	case !ok: // as HTTP says, a range that is not understood is left aside
		return whole, nil
	case from < 0:
		from, to = max(version.Size-to, 0), version.Size
	}
	if from >= version.Size {
		c.Set("Content-Range", fmt.Sprintf("bytes */%d", version.Size))
		return whole, refusal.InvalidRange.Because("the range lies outside the object's %d bytes", version.Size)
	}
	return selection{offset: from, length: min(to, version.Size-1) - from + 1, partial: true}, nil
}

// selectPart counts parts from 1, whatever numbers they were uploaded under.
func selectPart(c *admission.Request, version *catalog.Version, whole selection) (selection, error) {
	number, err := c.PartNumber()
	if err != nil {
		return whole, err
	}
	if number > len(version.Parts) {
		return whole, refusal.InvalidPart.Because("the object has only %d parts", len(version.Parts))
	}
	if whole.partial = version.Size > 0; !exchange.IsMultipart(version) {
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

func setSelection(c *admission.Request, version *catalog.Version, wanted selection) {
	c.Set("Content-Length", strconv.FormatInt(wanted.length, 10))
	if strings.EqualFold(c.Header("X-Amz-Checksum-Mode"), "ENABLED") {
		c.SetChecksum(wanted.checksum)
	}
	if wanted.parts > 0 {
		c.Set("X-Amz-Mp-Parts-Count", strconv.Itoa(wanted.parts))
	}
	if wanted.partial {
		c.Set("Content-Range", fmt.Sprintf("bytes %d-%d/%d", wanted.offset, wanted.offset+wanted.length-1, version.Size))
		c.W.WriteHeader(http.StatusPartialContent)
	}
}
