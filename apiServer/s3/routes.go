package s3

import (
	"net/http"
	"strings"

	"hexad/apiServer/s3/refusal"
	"hexad/lib/access"
)

// level is what a request's path names.
type level int

const (
	onService level = iota
	onBucket
	onObject
)

// route identifies an operation. The selector is the query parameter that names it.
type route struct {
	level            level
	method, selector string
}

type operation struct {
	serve  func(*call) error
	action access.Action
	takes  takes // if it is a change
}

func routes() map[route]operation {
	const get, head, put, post, del = http.MethodGet, http.MethodHead, http.MethodPut, http.MethodPost, http.MethodDelete
	return map[route]operation{
		{onService, get, ""}: {(*call).listBuckets, access.UseStore, takes{}},

		{onBucket, put, ""}:           {(*call).createBucket, access.UseStore, takes{}},
		{onBucket, head, ""}:          {(*call).headBucket, access.SeeBucket, takes{}},
		{onBucket, del, ""}:           {(*call).deleteBucket, access.ManageCollection, takes{}},
		{onBucket, get, "location"}:   {(*call).getLocation, access.SeeBucket, takes{}},
		{onBucket, get, "versioning"}: {(*call).getVersioning, access.SeeBucket, takes{}},
		{onBucket, put, "versioning"}: {(*call).putVersioning, access.ManageCollection, takes{}},
		{onBucket, get, "acl"}:        {(*call).getBucketACL, access.ManageCollection, takes{}},
		{onBucket, put, "acl"}:        {(*call).putBucketACL, access.ManageCollection, takes{}},
		{onBucket, get, "cors"}:       {getDocument[corsConfiguration](corsDocument, "CORSConfiguration"), access.ManageCollection, takes{}},
		{onBucket, put, "cors"}:       {(*call).putCORS, access.ManageCollection, takes{}},
		{onBucket, del, "cors"}:       {corsDocument.remove, access.ManageCollection, takes{}},
		{onBucket, get, "lifecycle"}:  {(*call).getLifecycle, access.ManageCollection, takes{}},
		{onBucket, put, "lifecycle"}:  {(*call).putLifecycle, access.ManageCollection, takes{}},
		{onBucket, del, "lifecycle"}:  {(*call).deleteLifecycle, access.ManageCollection, takes{}},
		{onBucket, get, "tagging"}:    {getDocument[tagging](tagsDocument, "Tagging"), access.ManageCollection, takes{}},
		{onBucket, put, "tagging"}:    {(*call).putBucketTags, access.ManageCollection, takes{}},
		{onBucket, del, "tagging"}:    {tagsDocument.remove, access.ManageCollection, takes{}},

		{onBucket, get, ""}:         {inTurn((*call).listObjects), access.ListBucket, takes{}},
		{onBucket, get, "versions"}: {inTurn((*call).listVersions), access.ListVersions, takes{}},
		{onBucket, get, "uploads"}:  {(*call).listUploads, access.SeeCollection, takes{}},
		{onBucket, post, "delete"}:  {(*call).deleteObjects, access.SeeCollection, takes{}},
		{onBucket, post, ""}:        {(*call).postObject, access.PutObject, takes{conditions: true, form: true}},

		{onObject, get, ""}:           {(*call).getObject, access.GetObject, takes{}},
		{onObject, head, ""}:          {(*call).getObject, access.GetObject, takes{}},
		{onObject, put, ""}:           {(*call).putObject, access.PutObject, takes{conditions: true, source: true}},
		{onObject, del, ""}:           {(*call).deleteObject, access.DeleteObject, takes{conditions: true, parameter: "versionId"}},
		{onObject, get, "attributes"}: {(*call).getAttributes, access.DescribeObject, takes{}},
		{onObject, get, "acl"}:        {(*call).getObjectACL, access.DescribeObject, takes{}},
		{onObject, put, "acl"}:        {(*call).putObjectACL, access.TagObject, takes{parameter: "versionId"}},
		{onObject, get, "tagging"}:    {(*call).getTags, access.DescribeObject, takes{}},
		{onObject, put, "tagging"}:    {(*call).putTags, access.TagObject, takes{conditions: true, parameter: "versionId"}},
		{onObject, del, "tagging"}:    {(*call).deleteTags, access.TagObject, takes{conditions: true, parameter: "versionId"}},

		{onObject, post, "uploads"}:  {(*call).createUpload, access.PutObject, takes{conditions: true}},
		{onObject, put, "uploadId"}:  {(*call).putPart, access.PutObject, takes{source: true, parameter: "partNumber"}},
		{onObject, get, "uploadId"}:  {(*call).listParts, access.PutObject, takes{}},
		{onObject, post, "uploadId"}: {(*call).completeUpload, access.PutObject, takes{conditions: true}},
		{onObject, del, "uploadId"}:  {(*call).abortUpload, access.PutObject, takes{}},
	}
}

func (c *call) route() (operation, error) {
	at := route{level: onObject, method: c.r.Method}
	if c.bucketName == "" {
		at.level = onService
	} else if c.key == "" {
		at.level = onBucket
	}
	for name, values := range c.query {
		switch {
		case isSelector(name) && at.selector != "":
			return operation{}, refusal.InvalidArgument.Because("the query names two operations")
		case isSelector(name):
			at.selector = name
		case isUnsupported(name), values[0] == "" && !isArgument(name) && (at.level != onObject || !c.safe()):
			// An operation that is newer than this table must not pass for a plain one.
			return operation{}, refusal.NotImplemented.Because("the operation ?%.100s is not supported", name)
		}
	}
	op, found := c.routes[at]
	if !found {
		return op, c.refuseMethod(at)
	}
	if c.safe() {
		return op, nil
	}
	return op, op.takes.checkQuery(at, c.query)
}

// safe reports whether the request only reads.
func (c *call) safe() bool { return c.r.Method == http.MethodGet || c.r.Method == http.MethodHead }

func (c *call) refuseMethod(at route) error {
	var allowed []string
	for _, at.method = range [...]string{http.MethodGet, http.MethodHead, http.MethodPut, http.MethodPost, http.MethodDelete} {
		if _, found := c.routes[at]; found {
			allowed = append(allowed, at.method)
		}
	}
	c.w.Header().Set("Allow", strings.Join(allowed, ", "))
	return refusal.MethodNotAllowed.Because("the method %.20s is not allowed on this resource", c.r.Method)
}

func isSelector(parameter string) bool {
	switch parameter {
	case "acl", "attributes", "cors", "delete", "lifecycle", "location", "tagging", "uploadId", "uploads", "versioning", "versions":
		return true
	}
	return false
}

func isUnsupported(parameter string) bool {
	switch parameter {
	case "abac", "accelerate", "analytics", "annotation", "encryption", "intelligent-tiering", "inventory", "legal-hold", "logging", "metrics",
		"notification", "object-lock", "ownershipControls", "policy", "policyStatus", "publicAccessBlock", "replication",
		"renameObject", "requestPayment", "restore", "retention", "select", "torrent", "website":
		return true
	}
	return false
}

// isArgument reports whether a parameter qualifies an operation, and so may be empty.
func isArgument(parameter string) bool {
	switch parameter {
	case "bucket-region", "content-md5", "content-type", "continuation-token", "delimiter", "encoding-type", "fetch-owner",
		"key-marker", "marker", "max-buckets", "max-keys", "max-parts", "max-uploads", "part-number-marker", "partNumber",
		"prefix", "start-after", "upload-id-marker", "version-id-marker", "versionId":
		return true
	}
	return strings.HasPrefix(strings.ToLower(parameter), "x-")
}

// refuseUnsupported finds the headers, or form fields, that ask for what Hexad does
// not do.
func refuseUnsupported(header http.Header) error {
	for name, values := range header {
		feature, ok := strings.CutPrefix(name, "X-Amz-")
		if !ok {
			continue
		}
		switch feature {
		case "Expected-Bucket-Owner", "Source-Expected-Bucket-Owner":
			if values[0] != ownerID {
				return refusal.AccessDenied.Because("the owner of every bucket is %q", ownerID)
			}
			continue
		case "Bucket-Object-Lock-Enabled":
			if strings.EqualFold(values[0], "false") {
				continue
			}
		case "If-Match-Initiated-Time", "If-Match-Last-Modified-Time", "If-Match-Size", "Mfa", "Object-Ownership",
			"Website-Redirect-Location", "Write-Offset-Bytes":
		default:
			if !hasAnyPrefix(feature, "Server-Side-Encryption", "Copy-Source-Server-Side-Encryption", "Grant-", "Object-Lock-") {
				continue
			}
		}
		return refusal.NotImplemented.Because("%.100s asks for a feature that is not supported", strings.ToLower(name))
	}
	return nil
}

func hasAnyPrefix(text string, prefixes ...string) bool {
	for _, prefix := range prefixes {
		if strings.HasPrefix(text, prefix) {
			return true
		}
	}
	return false
}
