package s3

import (
	"errors"
	"fmt"
	"net/http"
	"strings"

	"hexad/apiServer/s3/refusal"
	"hexad/lib/access"
	"hexad/lib/catalog"
	"hexad/lib/daemon"
	"hexad/lib/object"
)

type errorBody struct {
	Code             refusal.Code
	Message          string
	BucketName       string `xml:",omitempty"`
	Key              string `xml:",omitempty"`
	CanonicalRequest string `xml:",omitempty"`
	StringToSign     string `xml:",omitempty"`
	Resource         string
	RequestID        string `xml:"RequestId"`
}

// translate gives an error the code that Amazon would.
func translate(err error) *refusal.Error {
	if known, ok := errors.AsType[*refusal.Error](err); ok {
		return known
	}
	if wrong, ok := errors.AsType[*object.DigestError](err); ok {
		return refusal.ContentSHA256Mismatch.Because("X-Amz-Content-Sha256 is %s but the body's is %s", wrong.Claimed.Hex(), wrong.Actual.Hex())
	}
	if errors.Is(err, object.ErrPrecondition) {
		return preconditionFailed()
	}
	for _, row := range [...]struct {
		cause error
		code  refusal.Code
	}{
		{daemon.ErrStalled, refusal.RequestTimeout},
		{object.ErrShortBody, refusal.IncompleteBody},
		{object.ErrLongBody, refusal.IncompleteBody},
		{object.ErrBody, refusal.IncompleteBody},
		{object.ErrTooLarge, refusal.EntityTooLarge},
		{object.ErrBadName, refusal.InvalidArgument},
		{object.ErrBadAttributes, refusal.InvalidArgument},
		{object.ErrNotFound, refusal.NoSuchKey},
		{object.ErrNotEmpty, refusal.BucketNotEmpty},
		{object.ErrNoMultipart, refusal.NoSuchUpload},
		{object.ErrBadPart, refusal.InvalidPart},
		{object.ErrCompleting, refusal.OperationAborted},
		{object.ErrBusy, refusal.SlowDown},
		{object.ErrNoSpace, refusal.InsufficientCapacity},
		{catalog.ErrInvalid, refusal.InvalidArgument},
		{access.ErrUnknownKey, refusal.InvalidAccessKeyID},
		{object.ErrDenied, refusal.AccessDenied},
		{access.ErrBadLink, refusal.AccessDenied},
		{access.ErrLocked, refusal.ServiceUnavailable},
		{access.ErrSealed, refusal.ServiceUnavailable},
	} {
		if errors.Is(err, row.cause) {
			return row.code.Because("%v", err)
		}
	}
	if object.Temporary(err) {
		return refusal.ServiceUnavailable.Because("%v", err)
	}
	return refusal.InternalError.Because("the server failed; its log has the cause under this request's id")
}

func (c *call) fail(err error) {
	daemon.NoteCause(c.ctx, err.Error())
	known := translate(err)
	status := known.Code.Status()
	message := known.Message
	if known.Code == refusal.NoSuchBucket && c.byHost {
		message += fmt.Sprintf("; if the Host %.255q is the server's own name and not a bucket's, add it to S3_DOMAIN", c.r.Host)
	}
	if status == http.StatusServiceUnavailable {
		c.set("Retry-After", "1")
	}
	if c.r.Method == http.MethodHead {
		c.w.WriteHeader(status)
		return
	}
	// An errorBody always encodes.
	_ = c.answerWith(status, "Error", errorBody{
		Code: known.Code, Message: message, BucketName: c.bucketName, Key: c.key,
		CanonicalRequest: known.CanonicalRequest, StringToSign: known.StringToSign,
		Resource: c.r.URL.EscapedPath(), RequestID: daemon.RequestID(c.ctx),
	})
}

// checkName holds "<bucket>/<key>" to the store's rules for names.
func checkName(name string) error {
	if len(name) > catalog.NameLimit(name) {
		_, key, _ := strings.Cut(name, "/")
		return refusal.KeyTooLong.Because("a key may have %d bytes, and this has %d", catalog.MaxNameLength, len(key))
	}
	if err := object.CheckName(name); err != nil {
		return refusal.InvalidURI.Because("%v", err)
	}
	return nil
}
