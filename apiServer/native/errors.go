package native

import (
	"context"
	"errors"
	"fmt"
	"net/http"

	"hexad/internal/journal/feed"
	"hexad/lib/access"
	"hexad/lib/catalog"
	"hexad/lib/daemon"
	"hexad/lib/object"
)

// The faults that this package finds itself. See refuse.
var (
	errParameter  = errors.New("bad parameter")
	errHeader     = errors.New("bad header")
	errDigest     = errors.New("bad digest")
	errMismatch   = errors.New("digest mismatch")
	errSize       = errors.New("bad size")
	errForm       = errors.New("bad form")
	errJSON       = errors.New("bad JSON")
	errUpload     = errors.New("the upload has ended")
	errWrongWhole = errors.New("the upload has another digest")
	errOffset     = errors.New("wrong offset")
	errMethod     = errors.New("wrong method")
	errNoKey      = errors.New("no key")
	errRights     = errors.New("too few rights")
	errCrossSite  = errors.New("cross-site request")
	errHost       = errors.New("unknown host")
	errNotReady   = errors.New("not ready")
)

// refusal is an error of some kind, in words of its own.
type refusal struct {
	kind   error
	detail string
}

func (r *refusal) Error() string { return r.detail }
func (r *refusal) Unwrap() error { return r.kind }

func refuse(kind error, format string, arguments ...any) error {
	return &refusal{kind: kind, detail: fmt.Sprintf(format, arguments...)}
}

// answer is how one kind of error is reported. cure is added to its text.
type answer struct {
	kind   error
	status int
	code   string
	cure   string
}

// answers is the table from error to status. The first row that matches is taken.
func answers() []answer {
	const later = "; try again shortly"
	const compare = "; compare listings, and read the changes since the time at which that began"
	return []answer{
		{object.ErrNotFound, 404, "not-found", ""},
		{object.ErrPrecondition, 412, "precondition", ""},
		{errNoKey, 401, "no-key", ""},
		{access.ErrCredentials, 401, "wrong-key", "; send a valid one as HTTP Basic, as in curl -u id:secret"},
		{errRights, 403, "too-few-rights", ""},
		{object.ErrDenied, 403, "too-few-rights", ""},
		{errCrossSite, 403, "cross-site", ""},
		{errHost, 403, "unknown-host", ""},
		{access.ErrBadLink, 403, "bad-signature", ""},
		{errMethod, 405, "wrong-method", ""},

		{errParameter, 400, "bad-parameter", ""},
		{catalog.ErrInvalid, 400, "bad-parameter", ""},
		{errHeader, 400, "bad-header", ""},
		{errDigest, 400, "bad-digest", ""},
		{errMismatch, 400, "digest-mismatch", ""},
		{object.ErrBadName, 400, "bad-name", ""},
		{object.ErrBadAttributes, 400, "bad-metadata", ""},
		{object.ErrBadRules, 400, "bad-rules", ""},
		{object.ErrBadRange, 416, "bad-range", ""},
		{object.ErrTooLarge, 413, "too-large", ""},
		{daemon.ErrStalled, 408, "stalled", ""},
		{errForm, 400, "bad-form", ""},
		{errJSON, 400, "bad-json", ""},
		{object.ErrShortBody, 400, "bad-body", ""},
		{object.ErrLongBody, 400, "bad-body", ""},
		{object.ErrBody, 400, "bad-body", ""},

		{errSize, 403, "bad-size", ""},
		{object.ErrBadToken, 403, "bad-token", ""},
		{errUpload, 403, "upload-ended", ""},
		{errWrongWhole, 403, "digest-mismatch", ""},
		{errOffset, 416, "wrong-offset", ""},
		{object.ErrSuperseded, 409, "superseded", ""},
		{object.ErrNotEmpty, 409, "not-empty", "; add ?purge=true to remove all its versions for good"},

		{access.ErrBadKey, 400, "bad-key", ""},
		{access.ErrUnknownKey, 404, "not-found", ""},
		{access.ErrKeyExists, 409, "exists", ""},
		{access.ErrOff, 409, "authentication-off", ""},
		{catalog.ErrConflict, 409, "conflict", later},

		{feed.ErrBadCursor, 400, "bad-cursor", ""},
		{feed.ErrTooOld, 410, "cursor-too-old", compare},
		{feed.ErrGap, 410, "history-gap", compare},
		{feed.ErrReset, 410, "history-reset", compare},
		{feed.ErrNoJournal, 503, "no-journal", ""},
		{feed.ErrBusy, 503, "busy", later},
		{feed.ErrUnreadable, 503, "journal-unavailable", later},

		{errNotReady, 503, "not-ready", ""},
		{access.ErrLocked, 503, "locked", ""},
		{access.ErrSealed, 503, "sealed", ""},
		{object.ErrNoSpace, 507, "no-space", "; free some space or add data servers"},
		{object.ErrBusy, 503, "busy", later},
		{object.ErrUnreadable, 503, "unreadable", "; bring the missing data servers back and try again"},
		{object.ErrContentGone, 503, "content-gone", ""},
		{object.ErrTooFewServers, 503, "too-few-servers", "; try again when more are up"},
		{object.ErrWrongCatalog, 503, "wrong-catalog", ""},
		{object.ErrUnavailable, 503, "catalog-unavailable", later},
		{context.DeadlineExceeded, 503, "timeout", later},
		{context.Canceled, 503, "cancelled", later},
	}
}

// WriteError answers with the status and RFC 9457 body that an error of
// lib/object, lib/catalog or lib/access calls for, and with 500 for any other.
func WriteError(w http.ResponseWriter, r *http.Request, err error) { writeError(w, r, err) }

func writeError(w http.ResponseWriter, r *http.Request, err error) (code string) {
	found := answer{status: http.StatusInternalServerError, code: "internal"}
	for _, row := range answers() {
		if errors.Is(err, row.kind) {
			found = row
			break
		}
	}
	// A client that hung up is no failure of the server's, and must not raise alerts.
	if found.status >= http.StatusInternalServerError && r.Context().Err() != nil {
		found = answer{status: http.StatusRequestTimeout, code: "client-gone"}
	}
	// A script that handles its own sign-in does not want the browser's password box.
	if found.status == http.StatusUnauthorized && len(r.Header["X-Requested-With"]) == 0 {
		w.Header().Set("WWW-Authenticate", `Basic realm="Hexad", charset="UTF-8"`)
	}
	daemon.Problem{Status: found.status, Code: found.code, Detail: err.Error() + found.cure}.Write(w, r)
	return found.code
}
