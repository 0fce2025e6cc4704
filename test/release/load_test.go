package release

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/aws/aws-sdk-go-v2/service/s3/types"

	"hexad/test/harness"
)

// write is a version that a server has acknowledged.
type write struct {
	name    string
	version int64
	seed    uint64
	size    int // negative for a delete marker
}

// body is compressible for every other seed.
func (w write) body() []byte {
	if w.seed%2 == 0 {
		return bytes.Repeat(harness.Random(w.seed, 100), w.size/100)
	}
	return harness.Random(w.seed, w.size)
}

// errUnavailable marks the failures that an upgrade may cause: a 503, or no answer.
var errUnavailable = errors.New("unavailable")

func expect(ctx context.Context, server *harness.Server, status int, method, path string, body []byte, headers ...string) (harness.Answer, error) {
	answer, err := server.Do(ctx, method, path, body, headers...)
	switch {
	case err != nil:
		return answer, fmt.Errorf("%w: %w", errUnavailable, err)
	case answer.Status == http.StatusServiceUnavailable:
		return answer, fmt.Errorf("%w: %s %s on %s: %s", errUnavailable, method, path, server.Name, answer)
	case answer.Status != status:
		return answer, fmt.Errorf("%s %s on %s: want %d, got %s", method, path, server.Name, status, answer)
	}
	return answer, nil
}

func fromS3(err error) error {
	var answered interface{ HTTPStatusCode() int }
	if err != nil && (!errors.As(err, &answered) || answered.HTTPStatusCode() < 300 || answered.HTTPStatusCode() == http.StatusServiceUnavailable) {
		return fmt.Errorf("%w: %w", errUnavailable, err)
	}
	return err
}

func (w write) verify(ctx context.Context, server *harness.Server) error {
	if w.size < 0 {
		answer, err := expect(ctx, server, 200, "GET", "/versions/"+url.PathEscape(w.name), nil)
		if err != nil {
			return err
		}
		versions, err := harness.Lines[harness.Version](answer.Body)
		if err == nil && !slices.Contains(versions, harness.Version{Name: w.name, Version: w.version}) {
			err = fmt.Errorf("%s does not list the marker %+v", server.Name, w)
		}
		return err
	}
	answer, err := expect(ctx, server, 200, "GET", harness.VersionPath(w.name, w.version), nil)
	if err == nil && !bytes.Equal(answer.Body, w.body()) {
		err = fmt.Errorf("%s has other bytes for %+v", server.Name, w)
	}
	return err
}

// A writer makes w's version, and returns its number. One that needs several
// requests sends them to both servers.
type writer func(ctx context.Context, w write, first, second *harness.Server) (int64, error)

func numberIn(answer harness.Answer, err error) (int64, error) {
	var version harness.Version
	if err == nil {
		err = json.Unmarshal(answer.Body, &version)
	}
	return version.Version, err
}

func putNatively(ctx context.Context, w write, first, _ *harness.Server) (int64, error) {
	return numberIn(expect(ctx, first, 200, "PUT", harness.ObjectPath(w.name), w.body(), "Digest", harness.Digest(w.body())))
}

func putAndDelete(ctx context.Context, w write, first, second *harness.Server) (int64, error) {
	if _, err := putNatively(ctx, write{name: w.name}, second, first); err != nil {
		return 0, err
	}
	return numberIn(expect(ctx, first, 200, "DELETE", harness.ObjectPath(w.name), nil))
}

func putResumably(ctx context.Context, w write, first, second *harness.Server) (int64, error) {
	const half = 32_000
	body := w.body()
	begun, err := expect(ctx, first, 201, "POST", harness.ObjectPath(w.name), nil, "Digest", harness.Digest(body), "Size", fmt.Sprint(len(body)))
	if err == nil {
		_, err = expect(ctx, first, 200, "PUT", begun.Header.Get("Location"), body[:half])
	}
	if err != nil {
		return 0, err
	}
	return numberIn(expect(ctx, second, 200, "PUT", begun.Header.Get("Location"), body[half:], "Range", fmt.Sprintf("bytes=%d-", half)))
}

const loadBucket = "load"

func (w write) key() *string { return new(w.name[len(loadBucket+"/"):]) }

func putThroughS3(ctx context.Context, w write, first, _ *harness.Server) (int64, error) {
	stored, err := first.S3(first.S3Address).PutObject(ctx, &s3.PutObjectInput{Bucket: new(loadBucket), Key: w.key(), Body: bytes.NewReader(w.body())})
	if err != nil {
		return 0, fromS3(err)
	}
	return strconv.ParseInt(*stored.VersionId, 10, 64)
}

func putInParts(ctx context.Context, w write, first, second *harness.Server) (int64, error) {
	one, other, bucket, number := first.S3(first.S3Address), second.S3(second.S3Address), new(loadBucket), new(int32(1))
	upload, err := one.CreateMultipartUpload(ctx, &s3.CreateMultipartUploadInput{Bucket: bucket, Key: w.key()})
	if err != nil {
		return 0, fromS3(err)
	}
	part, err := other.UploadPart(ctx, &s3.UploadPartInput{Bucket: bucket, Key: w.key(), UploadId: upload.UploadId, PartNumber: number, Body: bytes.NewReader(w.body())})
	if err != nil {
		return 0, fromS3(err)
	}
	stored, err := one.CompleteMultipartUpload(ctx, &s3.CompleteMultipartUploadInput{
		Bucket: bucket, Key: w.key(), UploadId: upload.UploadId,
		MultipartUpload: &types.CompletedMultipartUpload{Parts: []types.CompletedPart{{PartNumber: number, ETag: part.ETag}}},
	})
	if err != nil {
		return 0, fromS3(err)
	}
	return strconv.ParseInt(*stored.VersionId, 10, 64)
}

// load is clients that write through one API server, and read back through the other.
type load struct {
	t       *testing.T
	ctx     context.Context // ends with the first wrong answer, or at stop
	end     context.CancelCauseFunc
	running sync.WaitGroup
	clients []*client
	seeds   atomic.Uint64
	pause   time.Duration // between a client's writes, after its burst
	// stage rises each time the test stops a server, or waits for progress.
	stage atomic.Int64
	// failure is the first request that failed before stop, even if it could be sent again.
	failure atomic.Pointer[error]
}

// client repeats one kind of write through one server.
type client struct {
	write
	send          writer
	first, second *harness.Server

	written []write
	// reached is the stage in which its latest success began.
	reached atomic.Int64
	setback atomic.Pointer[error]
}

// burst is how many writes a client makes without a pause as a stage begins.
const burst = 5

// startLoad writes content made from the seeds above firstSeed. The pause keeps a long stage
// from filling the store and taking the whole machine.
func startLoad(t *testing.T, store *harness.Store, firstSeed uint64, pause time.Duration) *load {
	l := &load{t: t, pause: pause}
	l.seeds.Store(firstSeed)
	l.ctx, l.end = context.WithCancelCause(t.Context())
	t.Cleanup(l.running.Wait)
	for _, kind := range []struct {
		name string
		size int
		send writer
	}{
		{"shared", 1000, putNatively}, {"shared", 2000, putThroughS3}, {"shared", -1, putAndDelete},
		{"large", large, putNatively}, {"resumed", 100_000, putResumably}, {"parts", 300_000, putInParts},
	} {
		for i := range store.API {
			c := &client{write: write{name: loadBucket + "/" + kind.name, size: kind.size}, send: kind.send, first: store.Front(i), second: store.Front(i + 1)}
			l.clients = append(l.clients, c)
			l.running.Go(func() { l.run(c) })
		}
	}
	return l
}

func (l *load) run(c *client) {
	for inStage := 0; l.ctx.Err() == nil; inStage++ {
		behind := func() bool { return c.reached.Load() < l.stage.Load() }
		for end := time.Now().Add(l.pause); inStage >= burst && !behind() && time.Now().Before(end); {
			time.Sleep(10 * time.Millisecond)
		}
		if behind() {
			inStage = 0
		}
		// Await spaces out the tries while a server is away.
		_ = harness.Await(l.ctx, func(ctx context.Context) error {
			stage := l.stage.Load()
			if c.size >= large && c.reached.Load() == stage {
				return errors.New("one large write in each stage is enough")
			}
			err := l.writeAndRead(ctx, c)
			if err != nil && ctx.Err() == nil {
				l.failure.CompareAndSwap(nil, &err)
			}
			if err == nil {
				c.reached.Store(stage)
			} else if c.setback.Store(&err); !errors.Is(err, errUnavailable) {
				l.end(err)
			}
			return err
		})
	}
}

func (l *load) writeAndRead(ctx context.Context, c *client) (err error) {
	w := c.write
	w.seed = l.seeds.Add(1)
	if w.version, err = c.send(ctx, w, c.first, c.second); err != nil {
		return err
	}
	c.written = append(c.written, w)
	return w.verify(ctx, c.second)
}

// awaitProgress returns when every client has begun and finished a write, and read it back.
func (l *load) awaitProgress() {
	l.t.Helper()
	stage := l.stage.Add(1)
	err := harness.Await(l.ctx, func(context.Context) error {
		for _, c := range l.clients {
			if c.reached.Load() < stage {
				return fmt.Errorf("%+v through %s does not succeed: %w", c.write, c.first.Name, *cmp.Or(c.setback.Load(), new(errors.New("no answer"))))
			}
		}
		return nil
	})
	check(l.t, cmp.Or(context.Cause(l.ctx), err))
}

var errFinished = errors.New("the load is finished")

// stop returns every write that was acknowledged.
func (l *load) stop() (written []write) {
	l.t.Helper()
	l.end(errFinished)
	l.running.Wait()
	if err := context.Cause(l.ctx); !errors.Is(err, errFinished) {
		l.t.Fatal(err)
	}
	for _, c := range l.clients {
		written = append(written, c.written...)
	}
	return written
}
