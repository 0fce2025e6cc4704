package s3

import (
	"maps"
	"net/http"
	"net/url"
	"slices"
	"strings"

	"hexad/apiServer/internal/conditional"
	"hexad/apiServer/internal/spelling"
	"hexad/apiServer/s3/refusal"
	"hexad/apiServer/s3/signature"
)

// In S3 a parameter or a header turns the widest change into a narrower one: without
// versionId a DELETE takes the object, and without X-Amz-Copy-Source a PUT empties it.
// So a change is refused if anything that selects or conditions it is misspelt,
// misplaced, repeated or empty.

const (
	sourceHeader      = "X-Amz-Copy-Source"
	sourceRangeHeader = sourcePrefix + "Range"
)

// takes is what may narrow a change, beside the parameter that names the operation.
type takes struct {
	parameter  string
	conditions bool // the If- headers
	form       bool // the body has the key and the credentials
	source     bool // X-Amz-Copy-Source and its conditions
}

// selectingParameters select a change's operation or its target. Those after the first
// line are other APIs' words for the same, or belong to listings or to headers.
func selectingParameters() []string {
	return []string{
		"versionId", "uploadId", "partNumber", "uploads", "tagging", "acl", "cors", "lifecycle", "versioning", "delete",
		"version", "versions", "upload", "part", "tags", "prefix", "key", "etag", "range", "copySource",
		conditional.IfMatch, conditional.IfNoneMatch, conditional.IfModifiedSince, conditional.IfUnmodifiedSince,
	}
}

func (t takes) checkQuery(at route, query url.Values) error {
	for _, name := range slices.Sorted(maps.Keys(query)) {
		values := query[name]
		if name == "" || name != at.selector && name != t.parameter {
			if err := checkExtra(at, name, values); err != nil {
				return err
			}
		} else if len(values) > 1 {
			return refusal.InvalidArgument.Because("the parameter %s is given twice; give it once", name)
		} else if values[0] == "" && (name == t.parameter || name == "uploadId") {
			return refusal.InvalidArgument.Because("the parameter %s is empty", name)
		}
	}
	return nil
}

// checkExtra lets a parameter pass that the operation does not take, if it is harmless.
func checkExtra(at route, name string, values []string) error {
	// What follows a wrong separator ends up in the parameter before it.
	for _, value := range values {
		if lower := strings.ToLower(value); !isContentField(name) && (strings.Contains(lower, "versionid=") || strings.Contains(lower, "uploadid=")) {
			return refusal.InvalidArgument.Because("the parameter %.100q has another one in its value; separate them with &", name)
		}
	}
	lower := strings.ToLower(name)
	bare := strings.TrimPrefix(strings.TrimPrefix(strings.TrimPrefix(lower, "amp;"), "x-amz-"), "x-")
	meant := spelling.Nearest(bare, selectingParameters()...)
	signs := name == "AWSAccessKeyId" || name == "Signature" || name == "Expires"
	switch {
	case lower == "x-amz-tagging", lower == "x-amz-acl", strings.HasPrefix(lower, "x-amz-copy-source"):
		return nil // these stand for headers, and are checked as such
	case meant == name:
		return refusal.InvalidArgument.Because("this request does not take the parameter %s", name)
	case meant != "":
		return refusal.InvalidArgument.Because("this request does not take the parameter %.100q, which looks like %s; names are case-sensitive", name, meant)
	case at.method != http.MethodDelete && at.selector != "delete", signs, name == "_", isContentField(name), strings.HasPrefix(lower, "x-"):
		return nil
	}
	return refusal.InvalidArgument.Because("a deletion does not take the parameter %.100q; one that is to be ignored must start with x-", name)
}

// isContentField reports whether a presigned URL's parameter holds the sender's own text.
func isContentField(name string) bool {
	return hasAnyPrefix(strings.ToLower(name), "content-", "x-amz-meta-", "x-amz-copy-source", "x-amz-tagging")
}

// refuseSlips checks a change's headers, those of a presigned URL included, and its body.
func (c *call) refuseSlips(op operation) error {
	if c.safe() {
		return nil
	}
	for name := range signature.Hoisted(c.query) {
		if strings.HasPrefix(name, sourceHeader) && c.r.Header[name] == nil {
			return refusal.InvalidArgument.Because("%.100s must be a header, unless the URL is presigned", name)
		}
	}
	if err := op.takes.checkHeaders(c.r.Header); err != nil {
		return err
	}
	if err := c.checkOperationID(); err != nil {
		return err
	}
	if c.r.Method == http.MethodDelete && c.r.ContentLength != 0 {
		return c.refuseBody()
	}
	return nil
}

func (t takes) checkHeaders(header http.Header) error {
	var taken []string
	if t.conditions {
		taken = conditional.OnWrite()
	}
	single := []string{"X-Amz-Metadata-Directive", "X-Amz-Tagging-Directive", "X-Amz-Tagging", "X-Amz-Storage-Class", "X-Amz-Acl"}
	var source []string
	if t.source && header[sourceHeader] != nil {
		if source = []string{sourceHeader}; t.parameter == "partNumber" {
			source = append(source, sourceRangeHeader)
		}
		for _, name := range append(conditional.OnWrite(), conditional.IfModifiedSince) {
			taken = append(taken, sourcePrefix+name)
		}
	}
	if err := conditional.CheckChange(header, taken); err != nil {
		return refusal.InvalidArgument.Because("%v", err)
	}
	for name, values := range header {
		switch isSource := slices.Contains(source, name); {
		case isSource && values[0] == "":
			return refusal.InvalidArgument.Because("%s is empty", name)
		case (isSource || slices.Contains(single, name)) && slices.ContainsFunc(values, func(value string) bool { return value != values[0] }):
			return refusal.InvalidArgument.Because("%s is given twice; give it once", name)
		case !isSource && !slices.Contains(taken, name) && selects(name):
			return refusal.InvalidArgument.Because("this request does not take the header %.100q; a version or an upload is named in the query, "+
				"and a copy's source in X-Amz-Copy-Source, with a range only for a part", name)
		}
	}
	return nil
}

// selects reports whether a header looks as if it chose a change's target or source.
func selects(name string) bool {
	bare := strings.TrimPrefix(strings.TrimPrefix(spelling.Fold(name), "x"), "amz")
	return name == "Range" || strings.HasPrefix(bare, "copysource") ||
		spelling.Nearest(bare, "copySource", "copySourceRange", "versionId", "uploadId", "partNumber") != ""
}

// checkOperationID holds a request to the operation that an SDK names in x-id. Some leave
// out a key or an upload id that is undefined, and what remains is another operation.
func (c *call) checkOperationID() error {
	id := c.query.Get("x-id")
	var missing string
	switch {
	case (id == "DeleteObject" || id == "PutObject" || id == "CopyObject") && c.key == "":
		missing = "a key"
	case (id == "AbortMultipartUpload" || id == "UploadPart" || id == "UploadPartCopy") && !c.query.Has("uploadId"):
		missing = "an uploadId"
	case (id == "CopyObject" || id == "UploadPartCopy") && c.r.Header[sourceHeader] == nil:
		missing = sourceHeader
	default:
		return nil
	}
	return refusal.InvalidArgument.Because("x-id says that this is %s, which needs %s", id, missing)
}

// refuseBody fails if the request has a body, apart from the framing of an empty one.
func (c *call) refuseBody() error {
	payload, err := signature.OpenPayload(c.r, c.claim)
	if err != nil {
		return err
	}
	if n, _ := payload.Reader.Read(make([]byte, 1)); n > 0 {
		return refusal.InvalidRequest.Because("DELETE takes no body; name a version in the query, or POST a list of keys to ?delete")
	}
	return nil
}
