package s3

import (
	"net/http"
	"strings"

	"hexad/apiServer/s3/refusal"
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
	serve func(*call) error
	needs right
}

func routes() map[route]operation {
	const get, head, put, post, del = http.MethodGet, http.MethodHead, http.MethodPut, http.MethodPost, http.MethodDelete
	return map[route]operation{
		{onService, get, ""}: {(*call).listBuckets, anyKey},

		{onBucket, put, ""}:           {(*call).createBucket, anyKey},
		{onBucket, head, ""}:          {(*call).headBucket, seeBucket},
		{onBucket, del, ""}:           {(*call).deleteBucket, adminBucket},
		{onBucket, get, "location"}:   {(*call).getLocation, seeBucket},
		{onBucket, get, "versioning"}: {(*call).getVersioning, seeBucket},
		{onBucket, put, "versioning"}: {(*call).putVersioning, adminBucket},
		{onBucket, get, "acl"}:        {(*call).getBucketACL, adminBucket},
		{onBucket, put, "acl"}:        {(*call).putBucketACL, adminBucket},
		{onBucket, get, "cors"}:       {corsDocument.get, adminBucket},
		{onBucket, put, "cors"}:       {(*call).putCORS, adminBucket},
		{onBucket, del, "cors"}:       {corsDocument.remove, adminBucket},
		{onBucket, get, "lifecycle"}:  {lifecycleDocument.get, adminBucket},
		{onBucket, put, "lifecycle"}:  {(*call).putLifecycle, adminBucket},
		{onBucket, del, "lifecycle"}:  {(*call).deleteLifecycle, adminBucket},
		{onBucket, get, "tagging"}:    {tagsDocument.get, adminBucket},
		{onBucket, put, "tagging"}:    {(*call).putBucketTags, adminBucket},
		{onBucket, del, "tagging"}:    {tagsDocument.remove, adminBucket},

		{onBucket, get, ""}:         {inTurn((*call).listObjects), listBucket},
		{onBucket, get, "versions"}: {inTurn((*call).listVersions), listHistory},
		{onBucket, get, "uploads"}:  {(*call).listUploads, eachName},
		{onBucket, post, "delete"}:  {(*call).deleteObjects, eachName},
		{onBucket, post, ""}:        {(*call).postObject, signedForm},

		{onObject, get, ""}:           {(*call).getObject, fetchObject},
		{onObject, head, ""}:          {(*call).getObject, fetchObject},
		{onObject, put, ""}:           {(*call).putObject, writeObject},
		{onObject, del, ""}:           {(*call).deleteObject, writeObject},
		{onObject, get, "attributes"}: {(*call).getAttributes, readObject},
		{onObject, get, "acl"}:        {(*call).getObjectACL, readObject},
		{onObject, put, "acl"}:        {(*call).putObjectACL, writeObject},
		{onObject, get, "tagging"}:    {(*call).getTags, readObject},
		{onObject, put, "tagging"}:    {(*call).putTags, writeObject},
		{onObject, del, "tagging"}:    {(*call).deleteTags, writeObject},

		{onObject, post, "uploads"}:  {(*call).createUpload, writeObject},
		{onObject, put, "uploadId"}:  {(*call).putPart, writeObject},
		{onObject, get, "uploadId"}:  {(*call).listParts, writeObject},
		{onObject, post, "uploadId"}: {(*call).completeUpload, writeObject},
		{onObject, del, "uploadId"}:  {(*call).abortUpload, writeObject},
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
	return op, nil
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
	case "accelerate", "analytics", "encryption", "intelligent-tiering", "inventory", "legal-hold", "logging", "metrics",
		"notification", "object-lock", "ownershipControls", "policy", "policyStatus", "publicAccessBlock", "replication",
		"requestPayment", "restore", "retention", "select", "torrent", "website":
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
		case "Storage-Class":
			if values[0] != standardClass && values[0] != "" {
				return refusal.InvalidStorageClass.Because("the only storage class is %s", standardClass)
			}
			continue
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
