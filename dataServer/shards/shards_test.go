package shards_test

import (
	"bufio"
	"bytes"
	"encoding/json"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"net/url"
	"strconv"
	"strings"
	"testing"
	"testing/iotest"
	"testing/synctest"
	"time"

	"github.com/google/uuid"

	"hexad/dataServer/shards"
	"hexad/internal/httpproblem"
	"hexad/internal/httpserver"
	"hexad/lib/daemon/daemontest"
	"hexad/lib/shard"
	"hexad/lib/shard/disk"
	"hexad/lib/shard/shardtest"
	"hexad/lib/shard/wire"
	"hexad/lib/vfs/faultfs"
)

type fixture struct {
	*testing.T
	store   *disk.Store
	handler http.Handler
}

func newFixture(t *testing.T) fixture {
	store, err := disk.Open(disk.Config{Roots: []string{"/disk"}, Grace: time.Minute, FS: faultfs.NewMemory()})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { store.Close() })
	return fixture{t, store, shards.New(shards.Config{Store: store})}
}

func (f fixture) want(status int, method, target string, body io.Reader) *httptest.ResponseRecorder {
	f.Helper()
	w := httptest.NewRecorder()
	f.handler.ServeHTTP(w, httptest.NewRequest(method, target, body))
	if w.Code != status {
		f.Fatalf("%s %s: %d %.300s, want %d", method, target, w.Code, w.Body, status)
	}
	return w
}

func (f fixture) write(s shardtest.Shard) shardtest.Shard {
	f.Helper()
	if err := s.Write(f.Context(), f.store); err != nil {
		f.Fatal(err)
	}
	return s
}

// awkward returns a shard whose hash, in base64, has what trips routers up.
func awkward(size int64) shardtest.Shard {
	for seed := uint64(0); ; seed++ {
		if text := shardtest.New(seed, 2, 1).Hash.String(); strings.Contains(text, "//") && strings.Contains(text, "+") {
			return shardtest.New(seed, 2, size)
		}
	}
}

func TestAShardIsFoundByEverySpelling(t *testing.T) {
	f := newFixture(t)
	s := f.write(awkward(100_000))
	for _, hash := range []string{s.Hash.String(), url.QueryEscape(s.Hash.String()), s.Hash.Hex()} {
		w := f.want(200, "GET", "/objects/"+hash+".2", nil)
		if h := w.Header(); !bytes.Equal(w.Body.Bytes(), s.Blocks) || h.Get("Edition") != s.Edition.String() || h.Get("Size") != "100000" || h.Get("Content-Length") != strconv.Itoa(len(s.Blocks)) {
			t.Errorf("%s: %d bytes with %v", hash, w.Body.Len(), h)
		}
		if got := f.want(200, "GET", "/objects/"+hash+".2?first=1", nil).Body.Bytes(); !bytes.Equal(got, s.Run(1, 3)) {
			t.Errorf("%s from stripe 1: %d bytes", hash, len(got))
		}
		f.want(404, "GET", "/objects/"+hash+".3", nil)
		f.want(404, "GET", "/objects/"+hash+".2?edition="+(s.Edition+1).String(), nil)
	}
}

func TestAShardIsCopiedInThroughATemp(t *testing.T) {
	f, s := newFixture(t), awkward(5<<20)
	temp := "/temp/" + f.want(200, "POST", "/temp/"+s.Hash.String()+".2", nil).Body.String()
	f.want(200, "PATCH", temp, bytes.NewReader(s.Run(0, 1)))
	f.want(200, "PATCH", temp, iotest.HalfReader(bytes.NewReader(s.Run(1, s.Stripes()-1))))
	if got := f.want(200, "HEAD", temp, nil).Header().Get("Content-Length"); got != strconv.Itoa(len(s.Blocks)) {
		t.Errorf("HEAD says %s of %d", got, len(s.Blocks))
	}
	if !bytes.Equal(f.want(200, "GET", temp, nil).Body.Bytes(), s.Blocks) {
		t.Error("the temp holds other bytes")
	}
	f.want(200, "PUT", fmt.Sprintf("%s?hash=%s&edition=%s&size=%d", temp, s.Hash, s.Edition, s.Size), nil)
	if err := s.Compare(t.Context(), f.store, 0, s.Stripes()); err != nil {
		t.Error(err)
	}
	f.want(404, "HEAD", temp, nil)
	f.want(200, "DELETE", temp, nil)
}

func TestDeleteTakesTwoRequestsAndAnUnusedGrace(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f := newFixture(t)
		if err := f.store.Join(t.Context(), "cluster"); err != nil {
			t.Fatal(err)
		}
		s, bystander := f.write(shardtest.New(1, 0, 10)), f.write(shardtest.New(2, 0, 10))
		f.write(shardtest.New(1, 4, 10))
		remove := func(of shardtest.Shard, purged, marked int) {
			t.Helper()
			var got struct{ Purged, Marked []shard.ID }
			body := f.want(200, "DELETE", "/objects/"+of.Hash.Hex(), nil).Body.Bytes()
			if err := json.Unmarshal(body, &got); err != nil || len(got.Purged) != purged || len(got.Marked) != marked {
				t.Fatalf("got %s, want %d purged and %d marked", body, purged, marked)
			}
		}
		remove(bystander, 0, 1)
		remove(s, 0, 2)
		time.Sleep(59 * time.Second)
		remove(s, 0, 2)
		time.Sleep(time.Hour)
		f.want(200, "GET", "/objects/"+s.Hash.Hex()+".0", nil)
		remove(s, 0, 2)
		time.Sleep(61 * time.Second)
		remove(s, 2, 0)
		remove(s, 0, 0)
		remove(bystander, 1, 0)
	})
}

func TestBadRequestsChangeNothing(t *testing.T) {
	f, s := newFixture(t), shardtest.New(1, 0, 40_000)
	temp := "/temp/" + f.want(200, "POST", "/temp/-.0", nil).Body.String()
	object := fmt.Sprintf("/objects/%s.0?edition=%s&size=%d", s.Hash.Hex(), s.Edition, s.Size)
	rotten := bytes.Clone(s.Blocks)
	rotten[100] ^= 1
	huge := make([]byte, shard.MaxRunSize+1)
	for _, c := range []struct {
		status         int
		method, target string
		body           io.Reader
		cause          string
	}{
		{404, "GET", "/", nil, "API server"},
		{400, "GET", "/objects/../disk.json", nil, "SHA-256"},
		{400, "GET", "/objects/" + s.Hash.Hex(), nil, "<hash>.<shard number>"},
		{400, "GET", object + "&first=x", nil, "first"},
		{400, "GET", object + "&%zz", nil, "query"},
		{400, "DELETE", "/objects/" + s.Hash.Hex() + ".0", nil, "SHA-256"},
		{405, "POST", object, nil, "GET"},
		{400, "PUT", "/objects/" + s.Hash.Hex() + ".0", nil, "edition"},
		{422, "PUT", object, bytes.NewReader(rotten), "checksum"},
		{413, "PUT", object, bytes.NewReader(huge), "limit"},
		{413, "PUT", object, io.MultiReader(bytes.NewReader(huge)), "limit"},
		{400, "PUT", object, io.MultiReader(bytes.NewReader(s.Blocks), iotest.ErrReader(io.ErrUnexpectedEOF)), "whole"},
		{408, "PUT", object, iotest.ErrReader(httpserver.ErrStalled), "stopped sending"},
		{400, "POST", "/temp/" + s.Hash.Hex() + ".6", nil, "6"},
		{400, "PATCH", "/temp/nonsense", nil, "UUID"},
		{404, "PATCH", "/temp/" + uuid.NewString(), nil, "no such"},
		{422, "PATCH", temp, bytes.NewReader(rotten), "checksum"},
		{416, "PATCH", temp + "?stripe=1&offset=8006", bytes.NewReader(s.Run(1, 1)), "offset"},
		{400, "PUT", temp, nil, "?hash="},
		{405, "TRACE", temp, nil, "PATCH"},
		{405, "GET", "/calls/tidy", nil, "POST"},
		{404, "POST", "/calls/wipe", nil, "wipe"},
		{400, "POST", "/calls/set-draining", strings.NewReader(`{"drain":true}`), "drain"},
		{400, "POST", "/calls/list", strings.NewReader(`{"limit":5000}`), "4096"},
		{426, "GET", "/stream", nil, wire.Protocol},
	} {
		if got := httpproblem.Read(f.want(c.status, c.method, c.target, c.body).Result()); got.Title == "" || !strings.Contains(got.Detail, c.cause) {
			t.Errorf("%s %s: %+v does not mention %q", c.method, c.target, got, c.cause)
		}
	}
	if got := f.want(200, "POST", "/calls/list", strings.NewReader(`{"limit":5}`)).Body.String(); got != "[]\n" {
		t.Errorf("stored: %s", got)
	}
	if got := f.want(200, "GET", temp, nil).Body.Len(); got != 0 {
		t.Errorf("the temp has %d bytes", got)
	}
}

func TestBadFrames(t *testing.T) {
	address, _ := daemontest.Serve(t, "127.0.0.1:0", newFixture(t).handler, httpserver.Serving{})
	conn, err := net.Dial("tcp", address)
	if err != nil {
		t.Fatal(err)
	}
	defer conn.Close()
	_ = conn.SetDeadline(time.Now().Add(30 * time.Second))
	fmt.Fprintf(conn, "GET /stream HTTP/1.1\r\nHost: h\r\nConnection: Upgrade\r\nUpgrade: %s\r\n\r\n", wire.Protocol)
	in := bufio.NewReader(conn)
	if response, err := http.ReadResponse(in, nil); err != nil || response.StatusCode != 101 {
		t.Fatalf("%v, %v", response, err)
	}
	for i, c := range []struct {
		kind wire.Kind
		body []byte
	}{
		{wire.Put, make([]byte, wire.InfoSize-1)},
		{wire.Read, nil},
		{wire.Read, wire.AppendExtent(nil, shard.ID{}, 0, 1<<40)},
		{wire.Read, wire.AppendExtent(nil, shard.ID{}, 0, -1)},
		{wire.Locate, make([]byte, 33)},
		{99, nil},
	} {
		_, _ = conn.Write(append(wire.AppendHeader(nil, uint32(i), c.kind, len(c.body)), c.body...))
		answer, err := wire.ReadFrame(in, wire.MaxAnswerBody)
		if err != nil || answer.Call != uint32(i) || answer.Kind != wire.Failed || wire.Causes(answer.Body.B[0]).Code() != "invalid" {
			t.Fatalf("frame %d: %+v, %v", i, answer, err)
		}
	}
	_, _ = conn.Write(wire.AppendHeader(nil, 0, wire.Put, wire.MaxRequestBody+1))
	if rest, err := io.ReadAll(in); err != nil || len(rest) > 0 {
		t.Errorf("after an oversized frame: %q, %v", rest, err)
	}
}
