package volumes

import (
	"context"
	"errors"
	"io"
	"mime"
	"mime/multipart"
	"net/http"
	"net/url"
	"strconv"
	"strings"
	"time"

	"hexad/lib/volume"
)

const (
	maxBatchNeedles = 1024
	maxUploadBody   = 64 << 20
	maxFormBody     = 64 << 10
	maxFieldSize    = 4 << 10
	maxParts        = 4 * maxBatchNeedles

	// memoryLimit bounds the needle bytes that all requests together hold.
	memoryLimit = 2 * maxUploadBody
	// A request waits so long for memory, and then so long for its transfer,
	// and a second more for every slowestRate bytes.
	patience    = 30 * time.Second
	slowestRate = 256 << 10
)

// form is a request's parameters, from its query and its body. Its readers keep
// their first complaint in err.
type form struct {
	values url.Values
	files  [][]byte
	err    error
}

// reserve waits for memory for a transfer, and returns the time by which that
// must end, so that a stalled client cannot keep it.
func (s *Server) reserve(ctx context.Context, bytes int64) (deadline time.Time, err error) {
	if !s.memory.TryAcquire(bytes) {
		ctx, cancel := context.WithTimeout(ctx, patience)
		defer cancel()
		if s.memory.Acquire(ctx, bytes) != nil {
			return time.Time{}, errors.New("the server is busy with other needles; try again")
		}
	}
	return time.Now().Add(patience + time.Duration(bytes/slowestRate)*time.Second), nil
}

// withForm reads a body of at most limit bytes into memory, and calls do with it.
func (s *Server) withForm(w http.ResponseWriter, r *http.Request, limit int64, do func(context.Context, *form) error) error {
	tooLarge := refuse(retTooLarge, "the request is larger than %d bytes", limit)
	if limit == maxFormBody {
		tooLarge = refuse(retBadParameter, "%v", tooLarge)
	}
	if r.ContentLength > limit {
		return tooLarge
	}
	if r.ContentLength >= 0 {
		limit = r.ContentLength
	}
	deadline, err := s.reserve(r.Context(), limit)
	if err != nil {
		return err
	}
	defer s.memory.Release(limit)
	control := http.NewResponseController(w)
	_ = control.SetReadDeadline(deadline) // not every ResponseWriter has one
	r.Body = http.MaxBytesReader(w, r.Body, limit)

	f, err := readForm(r)
	if _, over := errors.AsType[*http.MaxBytesError](err); over {
		return tooLarge
	}
	if _, refused := errors.AsType[refusal](err); refused {
		return err
	}
	if err != nil {
		return refuse(retBadParameter, "the form is malformed: %v", err)
	}
	_ = control.SetReadDeadline(time.Time{})
	return do(r.Context(), f)
}

// readForm avoids ParseMultipartForm, which spills to files outside the roots.
func readForm(r *http.Request) (*form, error) {
	if err := r.ParseForm(); err != nil {
		return nil, err
	}
	f := &form{values: r.Form}
	mediaType, parameters, _ := mime.ParseMediaType(r.Header.Get("Content-Type"))
	if mediaType != "multipart/form-data" {
		return f, nil
	}
	parts := multipart.NewReader(r.Body, parameters["boundary"])
	for range maxParts {
		part, err := parts.NextRawPart()
		if err == io.EOF { //nolint:errorlint // a wrapped EOF is a body that was cut short
			return f, nil
		}
		if err == nil {
			err = f.addPart(part)
		}
		if err != nil {
			return nil, err
		}
	}
	return nil, refuse(retBadParameter, "the form has too many parts; a batch holds at most %d needles", maxBatchNeedles)
}

func (f *form) addPart(part *multipart.Part) error {
	name := part.FormName()
	limit, code := maxFieldSize, retBadParameter
	if name == "file" {
		limit, code = volume.MaxNeedleSize, retTooLarge
	}
	data, err := io.ReadAll(io.LimitReader(part, int64(limit)+1))
	switch {
	case err != nil:
		return err
	case len(data) > limit:
		return refuse(code, "%.40q is larger than %d bytes", name, limit)
	case name == "file":
		f.files = append(f.files, data)
	default:
		f.values.Add(name, string(data))
	}
	return nil
}

func (f *form) complain(format string, args ...any) {
	if f.err == nil {
		f.err = refuse(retBadParameter, format, args...)
	}
}

func (f *form) text(name string) string {
	if values := f.values[name]; len(values) != 1 {
		f.complain("%s must be given once, not %d times", name, len(values))
	}
	return f.values.Get(name)
}

// bits reads a decimal number of so many bits. bfs clients write keys and cookies
// signed, so both spellings of a number are the same number.
func (f *form) bits(name, text string, bits int) uint64 {
	n, err := strconv.ParseUint(text, 10, bits)
	if strings.HasPrefix(text, "-") {
		var signed int64
		signed, err = strconv.ParseInt(text, 10, bits)
		n = uint64(signed)
	}
	if err != nil {
		f.complain("%s must be a decimal number of %d bits, not %.40q", name, bits, text)
	}
	return n
}

func (f *form) key() uint64    { return f.bits("key", f.text("key"), 64) }
func (f *form) cookie() uint32 { return uint32(f.bits("cookie", f.text("cookie"), 32)) }

func (f *form) number(name string, least, most uint64) uint64 {
	text := f.text(name)
	n, err := strconv.ParseUint(text, 10, 64)
	if err != nil || n < least || n > most {
		f.complain("%s must be a number from %d to %d, not %.40q", name, least, most, text)
	}
	return n
}

func (f *form) vid() uint32 { return uint32(f.number("vid", 0, 1<<32-1)) }

// needles pairs each file with a key and a cookie, from the fields so named.
func (f *form) needles(keyField, cookieField string, most int) []volume.Needle {
	keys, cookies := f.values[keyField], f.values[cookieField]
	if len(keys) != len(f.files) || len(cookies) != len(f.files) || len(keys) == 0 || len(keys) > most {
		f.complain("the multipart form has %d of %s, %d of %s and %d of file; it needs as many of each, at least 1 and at most %d",
			len(keys), keyField, len(cookies), cookieField, len(f.files), most)
		return nil
	}
	needles := make([]volume.Needle, len(keys))
	for i := range needles {
		needles[i] = volume.Needle{
			Key: f.bits(keyField, keys[i], 64), Cookie: uint32(f.bits(cookieField, cookies[i], 32)), Data: f.files[i : i+1],
		}
	}
	return needles
}
