package volumes

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"mime/multipart"
	"net/http"
	"net/http/httptest"
	"net/url"
	"strings"
	"testing"

	"go.uber.org/goleak"

	"hexad/lib/shard"
	"hexad/lib/vfs"
	"hexad/lib/vfs/faultfs"
	"hexad/lib/volume"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

type shardStore struct {
	volumes []*volume.Volume
	disks   []shard.Disk
}

func (s *shardStore) Volumes() []*volume.Volume { return s.volumes }

func (s *shardStore) Status(context.Context) (shard.Status, error) {
	return shard.Status{Disks: s.disks}, nil
}

// client drives a Server with two roots.
type client struct {
	*Server
	t        *testing.T
	one, two string
	shards   *shardStore
	memory   *faultfs.Memory // nil on a real disk
	faults   *faultfs.FS
}

func newClient(t *testing.T, fsys vfs.FS, base string) *client {
	c := &client{t: t, one: base + "/one", two: base + "/two", shards: &shardStore{}, faults: faultfs.Wrap(fsys)}
	check(t, vfs.MkdirAll(fsys, c.one))
	check(t, vfs.MkdirAll(fsys, c.two))
	c.start(c.one, c.two)
	return c
}

func onDisk(t *testing.T) *client {
	base, err := vfs.OS{}.Resolve(t.TempDir())
	check(t, err)
	c := newClient(t, vfs.OS{}, base)
	t.Cleanup(func() { check(t, c.Close()) })
	return c
}

func inMemory(t *testing.T) *client {
	memory := faultfs.NewMemory()
	c := newClient(t, memory, "")
	c.memory = memory
	return c
}

func (c *client) start(roots ...string) {
	var err error
	c.Server, err = Open(c.t.Context(), Config{FS: c.faults, Roots: roots, VolumeSize: 1 << 20, Shards: c.shards})
	check(c.t, err)
}

func (c *client) restart() {
	if c.memory != nil {
		c.memory.PowerLoss()
	} else {
		check(c.t, c.Close())
	}
	c.start(c.one, c.two)
}

func (c *client) do(r *http.Request) *httptest.ResponseRecorder {
	w := httptest.NewRecorder()
	c.ServeHTTP(w, r)
	return w
}

func (c *client) send(path, contentType string, body io.Reader) (got answer) {
	c.t.Helper()
	r := httptest.NewRequest(http.MethodPost, path, body)
	r.Header.Set("Content-Type", contentType)
	w := c.do(r)
	if w.Code != http.StatusOK || w.Header().Get("Content-Type") != "application/json;charset=utf-8" {
		c.t.Fatalf("%s: status %d, headers %v", path, w.Code, w.Header())
	}
	check(c.t, json.Unmarshal(w.Body.Bytes(), &got))
	return got
}

func multipartBody(fields ...string) (contentType string, body *bytes.Buffer) {
	body = &bytes.Buffer{}
	parts := multipart.NewWriter(body)
	for _, field := range fields {
		name, value, _ := strings.Cut(field, "=")
		_ = parts.WriteField(name, value)
	}
	_ = parts.Close()
	return parts.FormDataContentType(), body
}

// post sends name=value fields: uploads as a multipart form, the rest as a plain one.
func (c *client) post(path string, fields ...string) answer {
	c.t.Helper()
	if strings.HasPrefix(path, "/upload") {
		contentType, body := multipartBody(fields...)
		return c.send(path, contentType, body)
	}
	values := url.Values{}
	for _, field := range fields {
		name, value, _ := strings.Cut(field, "=")
		values.Add(name, value)
	}
	return c.send(path, "application/x-www-form-urlencoded", strings.NewReader(values.Encode()))
}

func (c *client) want(want ret, path string, fields ...string) {
	c.t.Helper()
	if got := c.post(path, fields...); got.Ret != want || (want != retOK) != (got.Message != "") {
		c.t.Errorf("%s %.80q: got %+v, want ret %d", path, fields, got, want)
	}
}

// get returns the status, and the body if it is a success.
func (c *client) get(query string, ranges ...string) string {
	r := httptest.NewRequest(http.MethodGet, "/get?"+query, nil)
	r.Header["Range"] = ranges
	w := c.do(r)
	if w.Code >= 300 {
		return fmt.Sprint(w.Code)
	}
	return fmt.Sprint(w.Code, " ", w.Body)
}

func (c *client) wantGet(want, query string, ranges ...string) {
	c.t.Helper()
	if got := c.get(query, ranges...); got != want {
		c.t.Errorf("/get?%s %s: got %.80q, want %.80q", query, ranges, got, want)
	}
}

func (c *client) info() (got info) {
	check(c.t, json.Unmarshal(c.do(httptest.NewRequest(http.MethodGet, "/info", nil)).Body.Bytes(), &got))
	return got
}

// withVolume adds volume 1, whose needle 1 has cookie 1 and holds "hello".
func (c *client) withVolume() *client {
	c.want(retOK, "/add_free_volume", "n=1", "bdir="+c.one+"/b", "idir="+c.two+"/i")
	c.want(retOK, "/add_volume", "vid=1")
	c.want(retOK, "/upload", "vid=1", "key=1", "cookie=1", "file=hello")
	return c
}

const hello = "vid=1&key=1&cookie=1"
