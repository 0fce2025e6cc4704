package acceptance

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"strings"
	"testing"
	"time"

	"hexad/lib/content"
	"hexad/lib/shard"
	"hexad/test/harness"
)

// slowPut is a PUT whose body the test sends, or fails to, by hand.
type slowPut struct{ *net.TCPConn }

func beginPut(t *testing.T, server *harness.Server, path string, whole []byte, sent int) slowPut {
	t.Helper()
	conn, err := net.Dial("tcp", server.Address)
	check(t, err)
	t.Cleanup(func() { _ = conn.Close() })
	check(t, conn.SetDeadline(time.Now().Add(harness.Patience)))
	_, err = fmt.Fprintf(conn, "PUT %s HTTP/1.1\r\nHost: %s\r\nDigest: %s\r\nContent-Length: %d\r\n\r\n%s",
		path, server.Address, harness.Digest(whole), len(whole), whole[:sent])
	check(t, err)
	return slowPut{conn.(*net.TCPConn)}
}

func (p slowPut) answer(t *testing.T, status int) harness.Answer {
	t.Helper()
	response, err := http.ReadResponse(bufio.NewReader(p), nil)
	check(t, err)
	body, err := io.ReadAll(response.Body)
	check(t, err)
	answer := harness.Answer{Status: response.StatusCode, Header: response.Header, Body: body}
	if answer.Status != status {
		t.Fatalf("want %d, got %s", status, answer)
	}
	return answer
}

// wantNothingStored ends the store, to look at its disks.
func wantNothingStored(t *testing.T, store *harness.Store) {
	t.Helper()
	awaitTemps(t, store, false)
	if listed := expect(t, store.Front(1), 200, "GET", "/versions/", nil).Body; len(listed) > 0 {
		t.Errorf("these were published:\n%s", listed)
	}
	check(t, store.Stop(t.Context()))
	for _, root := range store.Roots {
		entries, err := harness.StoppedShards(t.Context(), root)
		if check(t, err); len(entries) > 0 {
			t.Errorf("%s holds %v", root, entries)
		}
	}
}

func TestBadInputLeavesNothing(t *testing.T) {
	both(t, unrepaired(), func(t *testing.T, store *harness.Store) {
		server, other := store.Front(0), []byte("other bytes")
		for _, size := range []int{100, large} {
			data := harness.Random(1, size)
			wantCause(t, expect(t, server, 400, "PUT", "/objects/a", data, "Digest", harness.Digest(other)),
				content.Sum(data).String(), content.Sum(other).String())

			short := beginPut(t, server, "/objects/a", data, size-1)
			check(t, short.CloseWrite())
			wantCause(t, short.answer(t, 400), "body")

			upload := beginUpload(t, server, "a", data)
			wantCause(t, expect(t, server, 403, "PUT", upload, harness.Random(2, size)), "digest")
			expect(t, server, 404, "HEAD", upload, nil)

			upload = beginUpload(t, server, "a", data)
			expect(t, server, 200, "PUT", upload, data[:size/2])
			expect(t, store.Front(1), 200, "DELETE", upload, nil)
			expect(t, server, 404, "HEAD", upload, nil)
		}
		upload := beginUpload(t, server, "a", other)
		wantCause(t, expect(t, server, 416, "PUT", upload, other[1:], "Range", from(1)), "0")
		wantCause(t, expect(t, server, 403, "PUT", upload, []byte("other bytes and more")), "size")
		expect(t, server, 404, "HEAD", upload, nil)

		digest := harness.Digest(other)
		wantCause(t, expect(t, server, 400, "PUT", "/objects/a", other), "digest")
		wantCause(t, expect(t, server, 400, "PUT", "/objects/a%00b", other, "Digest", digest), "NUL")
		wantCause(t, expect(t, server, 400, "PUT", "/objects/%ff", other, "Digest", digest), "UTF-8")
		wantCause(t, expect(t, server, 400, "PUT", "/objects/"+strings.Repeat("n", 1025), other, "Digest", digest), "1025")
		wantCause(t, expect(t, server, 403, "POST", "/objects/a", nil, "Digest", digest, "Size", "-1"), "size")
		wantCause(t, expect(t, server, 403, "PUT", "/temp/nonsense", other), "token")
		wantCause(t, expect(t, server, 400, "GET", "/objects/a?version=one", nil), "version")
		wantNothingStored(t, store)
	})
}

func TestAClientThatGoesAwayLeavesNothing(t *testing.T) {
	both(t, unrepaired(), func(t *testing.T, store *harness.Store) {
		for _, reset := range []bool{false, true} {
			gone := beginPut(t, store.Front(0), "/objects/a", harness.Random(1, 2*large), large)
			awaitTemps(t, store, true)
			if reset {
				check(t, gone.SetLinger(0))
			}
			check(t, gone.Close())
			awaitTemps(t, store, false)
		}
		wantNothingStored(t, store)
	})
}

func TestAClientThatStallsLeavesNothing(t *testing.T) {
	t.Parallel()
	harness.BothStopped(t, &programs, unrepaired(), func(t *testing.T, store *harness.Store) {
		store.Front(0).Env["STALL_TIMEOUT"] = "2s"
		check(t, store.Start(t.Context()))
		stalled := beginPut(t, store.Front(0), "/objects/a", harness.Random(1, 2*large), large)
		wantCause(t, stalled.answer(t, http.StatusRequestTimeout))
		wantNothingStored(t, store)
	})
}

func TestAnInterruptedUploadKeepsWhatHeadReported(t *testing.T) {
	both(t, harness.Options{}, func(t *testing.T, store *harness.Store) {
		data := harness.Random(1, large)
		upload := beginUpload(t, store.Front(0), "a", data)
		check(t, beginPut(t, store.Front(0), upload, data, 100_000).Close())
		const kept = 3 * shard.StripeSize
		harness.Eventually(t, func(ctx context.Context) error {
			answer, err := store.Front(1).Expect(ctx, http.StatusOK, http.MethodHead, upload, nil)
			if stored := answer.Header.Get("Content-Length"); err == nil && stored != fmt.Sprint(kept) {
				err = errors.New("HEAD says " + stored)
			}
			return err
		})
		store.Kill()
		check(t, store.Start(t.Context()))
		wantStored(t, store.Front(1), upload, kept)
		expect(t, store.Front(1), 200, "PUT", upload, data[kept:], "Range", from(kept))
		wantObject(t, store.Front(0), "a", 1, data)
		awaitTemps(t, store, false)
	})
}
