// Package slips refuses requests that say something which Hexad would otherwise ignore.
package slips

import (
	"maps"
	"net/http"
	"net/url"
	"slices"
	"strings"

	"hexad/apiServer/internal/conditional"
	"hexad/apiServer/internal/spelling"
	"hexad/apiServer/s3/internal/exchange"
	"hexad/apiServer/s3/refusal"
	"hexad/apiServer/s3/signature"
)

// SourcePrefix starts the names of the conditions on a copy's source.
const SourcePrefix = "X-Amz-Copy-Source-"

const (
	sourceHeader      = "X-Amz-Copy-Source"
	sourceRangeHeader = SourcePrefix + "Range"
	metadataDirective = "X-Amz-Metadata-Directive"
	taggingDirective  = "X-Amz-Tagging-Directive"
)

// Takes is what may narrow a change, beside the parameter that names the operation.
type Takes struct {
	Parameter  string
	Conditions bool // the If- headers
	Source     bool // X-Amz-Copy-Source and its conditions
}

// selectingParameters select a change's operation or its target. Those after the first
// line are other APIs' words for the same, or belong to listings or to headers.
func selectingParameters(selector string) []string {
	names := []string{
		"versionId", "uploadId", "partNumber", "uploads", "tagging", "acl", "cors", "lifecycle", "versioning", "delete",
		"version", "versions", "upload", "part", "tags", "etag", "range", "copySource",
		conditional.IfMatch, conditional.IfNoneMatch, conditional.IfModifiedSince, conditional.IfUnmodifiedSince,
	}
	if selector == "" || strings.HasPrefix(selector, "upload") {
		return names
	}
	return append(names, "prefix", "key", "filter") // these would narrow a setting
}

// CheckQuery checks the parameters of a change. The selector is the one that names it.
func (t Takes) CheckQuery(method, selector string, query url.Values) error {
	for _, name := range slices.Sorted(maps.Keys(query)) {
		values := query[name]
		if name == "" || name != selector && name != t.Parameter {
			if err := checkExtra(method, selector, name, values); err != nil {
				return err
			}
		} else if len(values) > 1 {
			return refusal.InvalidArgument.Because("the parameter %s is given twice; give it once", name)
		} else if values[0] == "" && (name == t.Parameter || name == "uploadId") {
			return refusal.InvalidArgument.Because("the parameter %s is empty", name)
		}
	}
	return nil
}

// checkExtra lets a parameter pass that the operation does not take, if it is harmless.
func checkExtra(method, selector, name string, values []string) error {
	// What follows a wrong separator ends up in the parameter before it.
	for _, value := range values {
		if lower := strings.ToLower(value); !isContentField(name) && (strings.Contains(lower, "versionid=") || strings.Contains(lower, "uploadid=")) {
			return refusal.InvalidArgument.Because("the parameter %.100q has another one in its value; separate them with &", name)
		}
	}
	lower := strings.ToLower(name)
	bare := strings.TrimPrefix(strings.TrimPrefix(lower, "amp;"), "x-amz-")
	meant := spelling.Nearest(bare, selectingParameters(selector)...)
	if own, ok := strings.CutPrefix(bare, "x-"); ok { // the sender's own, unless it is plainly not
		meant = spelling.Nearest(own, "versionId")
	}
	signs := name == "AWSAccessKeyId" || name == "Signature" || name == "Expires"
	switch {
	case method != http.MethodDelete && (lower == "x-amz-tagging" || lower == "x-amz-acl" || strings.HasPrefix(lower, "x-amz-copy-source")):
		return nil // these stand for headers, and are checked as such
	case slices.ContainsFunc(unsupportedOperations(), func(operation string) bool { return spelling.Fold(operation) == spelling.Fold(bare) }):
		return refusal.NotImplemented.Because("the operation ?%.100s is not supported", name)
	case meant == name:
		return refusal.InvalidArgument.Because("this request does not take the parameter %s", name)
	case meant != "":
		return refusal.InvalidArgument.Because("this request does not take the parameter %.100q, which looks like %s; names are case-sensitive", name, meant)
	case method != http.MethodDelete && selector != "delete", signs, name == "_", isContentField(name), strings.HasPrefix(lower, "x-"):
		return nil
	}
	return refusal.InvalidArgument.Because("a deletion does not take the parameter %.100q; one that is to be ignored must start with x-", name)
}

// isContentField reports whether a presigned URL's parameter holds the sender's own text.
func isContentField(name string) bool {
	return exchange.HasAnyPrefix(strings.ToLower(name), "content-", "x-amz-meta-", "x-amz-copy-source", "x-amz-tagging")
}

// Check checks a change's headers, those of a presigned URL included, and its body.
func Check(c *exchange.Call, t Takes) error {
	if c.Safe() {
		return nil
	}
	for name := range signature.Hoisted(c.Query) {
		if strings.HasPrefix(name, sourceHeader) && c.R.Header[name] == nil {
			return refusal.InvalidArgument.Because("%.100s must be a header, unless the URL is presigned", name)
		}
	}
	if err := t.checkHeaders(c.R.Header); err != nil {
		return err
	}
	if h := c.R.Header; t.Source && h[sourceHeader] == nil && c.R.ContentLength == 0 && (h[metadataDirective] != nil || h[taggingDirective] != nil) {
		return refusal.InvalidArgument.Because("this has a copy's directive, but no %s and no body, and would empty the object", sourceHeader)
	}
	if err := checkOperationID(c); err != nil {
		return err
	}
	if c.R.Method == http.MethodDelete && c.R.ContentLength != 0 {
		return refuseBody(c)
	}
	return nil
}

// CheckForm checks the fields of a form, which may include any of the page's own.
func CheckForm(fields http.Header) error {
	if err := conditional.CheckChange(fields, nil); err != nil {
		return refusal.InvalidArgument.Because("%v", err)
	}
	for name := range fields {
		if namesSource(name) {
			return refusal.InvalidArgument.Because("a form cannot copy, and has the field %.100q", name)
		}
	}
	return nil
}

func (t Takes) checkHeaders(header http.Header) error {
	var taken []string
	if t.Conditions {
		taken = conditional.OnWrite()
	}
	single := []string{metadataDirective, taggingDirective, "X-Amz-Tagging", "X-Amz-Storage-Class", "X-Amz-Acl"}
	var source []string
	if t.Source && header[sourceHeader] != nil {
		if source = []string{sourceHeader}; t.Parameter == "partNumber" {
			source = append(source, sourceRangeHeader)
		}
		for _, name := range append(conditional.OnWrite(), conditional.IfModifiedSince) {
			taken = append(taken, SourcePrefix+name)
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
		case !isSource && !slices.Contains(taken, name) && t.selects(name):
			return refusal.InvalidArgument.Because("this request does not take the header %.100q; a version or an upload is named in the query, "+
				"and a copy's source in X-Amz-Copy-Source, with a range only for a part", name)
		}
	}
	return nil
}

// selects reports whether a header looks as if it chose a change's target or source. Some
// SDKs send a version's id back among an object's metadata, where it chooses nothing.
func (t Takes) selects(name string) bool {
	bare := strings.TrimPrefix(name, "X-Amz-")
	return name == "Range" || namesSource(name) || t.Parameter == "versionId" && spelling.IsVersionHeader(name) ||
		!strings.HasPrefix(bare, "X-") && spelling.Nearest(bare, "uploadId", "partNumber") != ""
}

func namesSource(name string) bool {
	bare, ours := strings.CutPrefix(name, "X-Amz-")
	return !strings.HasPrefix(bare, "Meta-") && strings.Contains(spelling.Fold(bare), "copysource") ||
		spelling.Nearest(bare, "copySource", "copySourceRange") != "" || ours && spelling.Nearest(bare, "source", "renameSource") != ""
}

// checkOperationID holds a request to the operation that an SDK names in x-id. Some leave
// out a key or an upload id that is undefined, and what remains is another operation.
func checkOperationID(c *exchange.Call) error {
	id := c.Query.Get("x-id")
	for _, setting := range []string{"tagging", "acl", "cors", "lifecycle", "versioning"} {
		if strings.Contains(strings.ToLower(id), setting) && !c.Query.Has(setting) {
			return refusal.InvalidArgument.Because("x-id says that this is %.100q, which needs the parameter %s", id, setting)
		}
	}
	var missing string
	switch {
	case strings.ContainsAny(id, "?;=&"):
		return refusal.InvalidArgument.Because("the parameter x-id has another one in its value; separate them with &")
	case (id == "DeleteObject" || id == "PutObject" || id == "CopyObject") && c.Key == "":
		missing = "a key"
	case (id == "AbortMultipartUpload" || id == "UploadPart" || id == "UploadPartCopy") && !c.Query.Has("uploadId"):
		missing = "an uploadId"
	case (id == "CopyObject" || id == "UploadPartCopy") && c.R.Header[sourceHeader] == nil:
		missing = sourceHeader
	default:
		return nil
	}
	return refusal.InvalidArgument.Because("x-id says that this is %s, which needs %s", id, missing)
}

// refuseBody fails if the request has a body, apart from the framing of an empty one.
func refuseBody(c *exchange.Call) error {
	payload, err := signature.OpenPayload(c.R, c.Claim)
	if err != nil {
		return err
	}
	if n, _ := payload.Reader.Read(make([]byte, 1)); n > 0 {
		return refusal.InvalidRequest.Because("DELETE takes no body; name a version in the query, or POST a list of keys to ?delete")
	}
	return nil
}
