package acceptance

import (
	"context"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/aws/aws-sdk-go-v2/service/s3"
	"golang.org/x/sync/errgroup"

	"hexad/lib/client"
	"hexad/test/harness"
)

func TestChangesOfEveryServerAndFaceCanBeFollowedThroughARestart(t *testing.T) {
	const key, writers, rounds = "admin:follows-the-changes", 4, 10
	both(t, harness.Options{S3: true, Env: harness.Env{"ADMIN_KEY": key}}, func(t *testing.T, store *harness.Store) {
		ctx, stop := context.WithTimeout(t.Context(), 3*time.Minute)
		defer stop()
		for _, server := range store.API {
			harness.Eventually(t, func(ctx context.Context) error {
				_, err := server.Expect(ctx, http.StatusOK, http.MethodGet, "/changes", nil)
				return err
			})
		}
		first, last := store.API[0], store.API[len(store.API)-1]
		reader, err := client.New(client.Config{Server: first.URL, Key: key, Retry: 2 * time.Minute})
		check(t, err)
		defer reader.Close()

		var followed []string
		var following, writing errgroup.Group
		following.Go(func() error {
			for change, err := range reader.Changes(ctx, client.ChangeQuery{Follow: true}) {
				if err != nil || change.Name == "end" {
					return err
				}
				followed = append(followed, describeChange(change))
			}
			return nil
		})

		face, bucket, name := last.S3(last.S3Address), new("bucket"), new("a")
		_, err = face.CreateBucket(ctx, &s3.CreateBucketInput{Bucket: bucket})
		check(t, err)
		_, err = face.PutObject(ctx, &s3.PutObjectInput{Bucket: bucket, Key: name, Body: strings.NewReader("abc")})
		check(t, err)
		_, err = face.DeleteObjectTagging(ctx, &s3.DeleteObjectTaggingInput{Bucket: bucket, Key: name})
		check(t, err)
		want := map[string][]string{"bucket": {"bucket collection 0 by admin from 127.0.0.1"}, "bucket/a": {"bucket/a put 1 by admin from 127.0.0.1", "bucket/a tag 1 by admin from 127.0.0.1"}}

		// Each name's versions are written through the servers in turn.
		for w := range writers {
			name := fmt.Sprint("name", w)
			for i := range rounds + 1 {
				want[name] = append(want[name], fmt.Sprintf("%s put %d by admin from 127.0.0.1", name, i+1))
			}
			writing.Go(func() (err error) {
				for i := 0; i < rounds && err == nil; i++ {
					_, err = store.API[(w+i)%len(store.API)].Put(ctx, name, []byte("x"))
				}
				return err
			})
		}
		check(t, writing.Wait())
		check(t, first.Stop(ctx))
		check(t, first.Start(ctx))
		for w := range writers {
			put(t, first, fmt.Sprint("name", w), []byte("x"))
		}
		put(t, first, "end", nil)
		check(t, following.Wait())

		lines, err := harness.Lines[client.Change](expect(t, last, http.StatusOK, http.MethodGet, "/changes", nil).Body)
		check(t, err)
		var listed []string
		for _, change := range lines {
			listed = append(listed, describeChange(change))
		}
		for name, changes := range want {
			for _, got := range [][]string{followed, listed} {
				got = slices.DeleteFunc(slices.Clone(got), func(line string) bool { return !strings.HasPrefix(line, name+" ") })
				if !slices.Equal(got, changes) {
					t.Errorf("got  %q,\nwant %q", got, changes)
				}
			}
		}
	})
}

func describeChange(c client.Change) string {
	return fmt.Sprintf("%s %s %d by %s from %s", c.Name, c.Action, c.Version, c.Key, c.From)
}
