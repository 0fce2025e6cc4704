package slips

import (
	"net/http"
	"slices"
	"strings"

	"hexad/apiServer/s3/internal/acl"
	"hexad/apiServer/s3/internal/exchange"
	"hexad/apiServer/s3/refusal"
)

// IsSelector reports whether a parameter names an operation that Hexad serves.
func IsSelector(parameter string) bool {
	switch parameter {
	case "acl", "attributes", "cors", "delete", "lifecycle", "location", "tagging", "uploadId", "uploads", "versioning", "versions":
		return true
	}
	return false
}

// IsUnsupported reports whether a parameter names an operation that Hexad does not serve.
func IsUnsupported(parameter string) bool { return slices.Contains(unsupportedOperations(), parameter) }

func unsupportedOperations() []string {
	return []string{
		"abac", "accelerate", "analytics", "annotation", "encryption", "intelligent-tiering", "inventory", "legal-hold", "logging", "metrics",
		"notification", "object-lock", "ownershipControls", "policy", "policyStatus", "publicAccessBlock", "replication",
		"renameObject", "requestPayment", "restore", "retention", "select", "torrent", "website",
	}
}

// IsArgument reports whether a parameter qualifies an operation, and so may be empty.
func IsArgument(parameter string) bool {
	switch parameter {
	case "bucket-region", "content-md5", "content-type", "continuation-token", "delimiter", "encoding-type", "fetch-owner",
		"key-marker", "marker", "max-buckets", "max-keys", "max-parts", "max-uploads", "part-number-marker", "partNumber",
		"prefix", "start-after", "upload-id-marker", "version-id-marker", "versionId":
		return true
	}
	return strings.HasPrefix(strings.ToLower(parameter), "x-")
}

// RefuseUnsupported finds the headers, or form fields, that ask for what Hexad does
// not do.
func RefuseUnsupported(header http.Header) error {
	for name, values := range header {
		feature, ok := strings.CutPrefix(name, "X-Amz-")
		if !ok {
			continue
		}
		switch feature {
		case "Expected-Bucket-Owner", "Source-Expected-Bucket-Owner":
			if values[0] != acl.OwnerID {
				return refusal.AccessDenied.Because("the owner of every bucket is %q", acl.OwnerID)
			}
			continue
		case "Bucket-Object-Lock-Enabled":
			if strings.EqualFold(values[0], "false") {
				continue
			}
		case "If-Match-Initiated-Time", "If-Match-Last-Modified-Time", "If-Match-Size", "Mfa", "Object-Ownership",
			"Website-Redirect-Location", "Write-Offset-Bytes":
		default:
			if !exchange.HasAnyPrefix(feature, "Server-Side-Encryption", "Copy-Source-Server-Side-Encryption", "Grant-", "Object-Lock-") {
				continue
			}
		}
		return refusal.NotImplemented.Because("%.100s asks for a feature that is not supported", strings.ToLower(name))
	}
	return nil
}
