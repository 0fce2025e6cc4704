package exchange

import (
	"errors"
	"fmt"
	"net/http"
	"strings"

	"hexad/apiServer/s3/refusal"
	"hexad/internal/httpserver"
	"hexad/internal/requestinfo"
	"hexad/lib/access"
	"hexad/lib/catalog"
	"hexad/lib/object"
)

// PreconditionFailed refuses a request whose condition does not hold.
func PreconditionFailed() *refusal.Error {
	return refusal.PreconditionFailed.Because("a condition of the request does not hold for the object")
}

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

// Translate gives an error the code that Amazon would.
func Translate(err error) *refusal.Error {
	if known, ok := errors.AsType[*refusal.Error](err); ok {
		return known
	}
	if wrong, ok := errors.AsType[*object.DigestError](err); ok {
		return refusal.ContentSHA256Mismatch.Because("X-Amz-Content-Sha256 is %s but the body's is %s", wrong.Claimed.Hex(), wrong.Actual.Hex())
	}
	if errors.Is(err, object.ErrPrecondition) {
		return PreconditionFailed()
	}
	for _, row := range [...]struct {
		cause error
		code  refusal.Code
	}{
		{httpserver.ErrStalled, refusal.RequestTimeout},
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

// Fail answers with an error.
func (c *Call) Fail(err error) {
	requestinfo.NoteCause(c.Ctx, err.Error())
	known := Translate(err)
	status := known.Code.Status()
	message := known.Message
	if known.Code == refusal.NoSuchBucket && c.ByHost {
		message += fmt.Sprintf("; if the Host %.255q is the server's own name and not a bucket's, add it to S3_DOMAIN", c.R.Host)
	}
	if status == http.StatusServiceUnavailable {
		c.Set("Retry-After", "1")
	}
	if c.R.Method == http.MethodHead {
		c.W.WriteHeader(status)
		return
	}
	// An errorBody always encodes.
	_ = c.AnswerWith(status, "Error", errorBody{
		Code: known.Code, Message: message, BucketName: c.BucketName, Key: c.Key,
		CanonicalRequest: known.CanonicalRequest, StringToSign: known.StringToSign,
		Resource: c.R.URL.EscapedPath(), RequestID: requestinfo.ID(c.Ctx),
	})
}

// CheckName holds "<bucket>/<key>" to the store's rules for names.
func CheckName(name string) error {
	if len(name) > catalog.NameLimit(name) {
		_, key, _ := strings.Cut(name, "/")
		return refusal.KeyTooLong.Because("a key may have %d bytes, and this has %d", catalog.MaxNameLength, len(key))
	}
	if err := object.CheckName(name); err != nil {
		return refusal.InvalidURI.Because("%v", err)
	}
	return nil
}
