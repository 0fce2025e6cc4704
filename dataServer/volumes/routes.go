package volumes

import (
	"bytes"
	"context"
	"net/http"
	"slices"
	"strconv"
	"time"

	"hexad/internal/httpproblem"
	"hexad/lib/volume"
)

type route struct {
	methods []string
	serve   func(*Server, http.ResponseWriter, *http.Request)
}

func routeOf(path string) (route, bool) {
	switch path {
	case "/get":
		return reading((*Server).serveGet), true
	case "/info":
		return reading((*Server).serveInfo), true
	case "/upload":
		return posting(maxUploadBody, (*Server).postUpload), true
	case "/uploads":
		return posting(maxUploadBody, (*Server).postUploads), true
	case "/del":
		return posting(maxFormBody, (*Server).postDel), true
	case "/add_free_volume":
		return posting(maxFormBody, (*Server).postAddFreeVolume), true
	case "/add_volume":
		return posting(maxFormBody, (*Server).postAddVolume), true
	case "/compact_volume":
		return posting(maxFormBody, (*Server).postCompactVolume), true
	case "/bulk_volume":
		return posting(maxFormBody, (*Server).postBulkVolume), true
	}
	return route{}, false
}

func reading(serve func(*Server, http.ResponseWriter, *http.Request)) route {
	return route{methods: []string{http.MethodGet, http.MethodHead}, serve: serve}
}

func posting(limit int64, do func(*Server, context.Context, *form) error) route {
	return route{methods: []string{http.MethodPost}, serve: func(s *Server, w http.ResponseWriter, r *http.Request) {
		err := s.withForm(w, r, limit, func(ctx context.Context, f *form) error { return do(s, ctx, f) })
		s.logFailure(r, err)
		writeAnswer(w, err)
	}}
}

// Handles reports whether path is one of the volume routes.
func Handles(path string) bool {
	_, found := routeOf(path)
	return found
}

// ServeHTTP implements http.Handler.
func (s *Server) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	w.Header().Set("X-Content-Type-Options", "nosniff")
	route, found := routeOf(r.URL.Path)
	switch {
	case !found:
		httpproblem.Write(w, r, http.StatusNotFound, "there is no such route")
	case !slices.Contains(route.methods, r.Method):
		httpproblem.RefuseMethod(w, r, route.methods...)
	default:
		route.serve(s, w, r)
	}
}

func (s *Server) logFailure(r *http.Request, err error) {
	if code := retOf(err); (code == retInternal || code == retBadChecksum) && r.Context().Err() == nil {
		s.log.Error("a volume request failed", "route", r.URL.Path, "error", err)
	}
}

func (s *Server) serveGet(w http.ResponseWriter, r *http.Request) {
	if err := s.get(w, r); err != nil {
		s.logFailure(r, err)
		code := retOf(err)
		httpproblem.Problem{Status: code.status(), Detail: err.Error(), Code: strconv.Itoa(int(code))}.Write(w, r)
	}
}

func (s *Server) get(w http.ResponseWriter, r *http.Request) error {
	f := &form{values: r.URL.Query()}
	id, key, cookie := f.vid(), f.key(), f.cookie()
	if f.err != nil {
		return f.err
	}
	v, err := s.pool.find(id)
	if err != nil {
		return err
	}
	size, err := v.Lookup(key)
	if err != nil {
		return err
	}
	deadline, err := s.reserve(r.Context(), int64(size))
	if err != nil {
		return err
	}
	defer s.memory.Release(int64(size))
	needle, err := v.Read(key)
	if err != nil {
		return err
	}
	defer needle.Release()
	if needle.Cookie != cookie {
		return refuse(retWrongCookie, "the needle has another cookie")
	}
	_ = http.NewResponseController(w).SetWriteDeadline(deadline) // not every ResponseWriter has one
	w.Header().Set("Content-Type", "application/octet-stream")
	http.ServeContent(w, r, "", time.Time{}, bytes.NewReader(needle.Data))
	return nil
}

func (s *Server) postUpload(ctx context.Context, f *form) error {
	return s.upload(ctx, f, f.vid(), f.needles("key", "cookie", 1))
}

func (s *Server) postUploads(ctx context.Context, f *form) error {
	return s.upload(ctx, f, f.vid(), f.needles("keys", "cookies", maxBatchNeedles))
}

func (s *Server) upload(ctx context.Context, f *form, id uint32, needles []volume.Needle) error {
	if f.err != nil {
		return f.err
	}
	v, err := s.pool.findWritable(id)
	if err != nil {
		return err
	}
	var size int64
	for _, file := range f.files {
		size += volume.Footprint(len(file))
	}
	if err := s.pool.checkRoom(ctx, v.Stats().Paths.Data, size); err != nil {
		return err
	}
	return v.Append(ctx, needles...)
}

func (s *Server) postDel(ctx context.Context, f *form) error {
	id, key := f.vid(), f.key()
	if f.err != nil {
		return f.err
	}
	v, err := s.pool.findWritable(id)
	if err != nil {
		return err
	}
	if _, err := v.Lookup(key); err != nil {
		return err
	}
	return v.Delete(ctx, key)
}

func (s *Server) postAddFreeVolume(_ context.Context, f *form) error {
	n, dataDir, indexDir := f.number("n", 1, maxFreeVolumes), f.text("bdir"), f.text("idir")
	if f.err != nil {
		return f.err
	}
	return s.pool.addFree(int(n), dataDir, indexDir)
}

func (s *Server) postAddVolume(_ context.Context, f *form) error {
	id := f.vid()
	if f.err != nil {
		return f.err
	}
	return s.pool.add(id)
}

// postCompactVolume answers when the work is done, and finishes it even if the
// client stops waiting.
func (s *Server) postCompactVolume(ctx context.Context, f *form) error {
	id := f.vid()
	if f.err != nil {
		return f.err
	}
	return s.pool.compact(context.WithoutCancel(ctx), id)
}

func (s *Server) postBulkVolume(ctx context.Context, f *form) error {
	id, paths := f.vid(), volume.Paths{Data: f.text("bfile"), Index: f.text("ifile")}
	if f.err != nil {
		return f.err
	}
	return s.pool.bulk(ctx, id, paths)
}
