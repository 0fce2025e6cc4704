package s3clients

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/minio/minio-go/v7"
	"github.com/minio/minio-go/v7/pkg/credentials"
)

func TestMinioGo(t *testing.T) {
	t.Parallel()
	testLibrary(t, func(t *testing.T, via route) library {
		client, err := minio.New(via.address, &minio.Options{
			Creds: credentials.NewStaticV4(keyID, secret, ""), Secure: via.certificate != "", Transport: via.http(t).Transport, MaxRetries: 1,
		})
		must(t, err)
		return library{noSuchKey: "NoSuchKey", call: func(r request) reply {
			answer, err := callMinio(t.Context(), client, r)
			if err != nil {
				answer.Error = fmt.Sprintf("%s: %v", minio.ToErrorResponse(err).Code, err)
			}
			return answer
		}}
	})
}

func callMinio(ctx context.Context, client *minio.Client, r request) (answer reply, err error) {
	switch r.Op {
	case "make_bucket":
		err = client.MakeBucket(ctx, r.Bucket, minio.MakeBucketOptions{})
	case "buckets":
		buckets, err := client.ListBuckets(ctx)
		for _, bucket := range buckets {
			answer.Names = append(answer.Names, bucket.Name)
		}
		return answer, err
	case "remove_bucket":
		err = client.RemoveBucket(ctx, r.Bucket)
	case "upload":
		_, err = client.FPutObject(ctx, r.Bucket, r.Key, r.File, minio.PutObjectOptions{ContentType: r.Type, UserMetadata: r.Meta})
	case "download":
		err = client.FGetObject(ctx, r.Bucket, r.Key, r.File, minio.GetObjectOptions{})
	case "head":
		info, err := client.StatObject(ctx, r.Bucket, r.Key, minio.StatObjectOptions{})
		answer = reply{Size: int(info.Size), Type: info.ContentType, Meta: map[string]string{}}
		for name, value := range info.UserMetadata {
			answer.Meta[strings.ToLower(name)] = value
		}
		return answer, err
	case "list_objects":
		for entry := range client.ListObjectsIter(ctx, r.Bucket, minio.ListObjectsOptions{Prefix: r.Prefix, Recursive: r.Delimiter == ""}) {
			if err = errors.Join(err, entry.Err); entry.ETag == "" {
				answer.Folders = append(answer.Folders, entry.Key)
			} else {
				answer.Names, answer.Sizes = append(answer.Names, entry.Key), append(answer.Sizes, int(entry.Size))
			}
		}
	case "copy":
		_, err = client.CopyObject(ctx, minio.CopyDestOptions{Bucket: r.Bucket, Object: r.Key}, minio.CopySrcOptions{Bucket: r.Bucket, Object: r.Source})
	case "presign":
		link, err := client.Presign(ctx, r.Method, r.Bucket, r.Key, time.Hour, nil)
		return reply{URL: fmt.Sprint(link)}, err
	case "delete":
		doomed := make(chan minio.ObjectInfo, len(r.Keys))
		for _, key := range r.Keys {
			doomed <- minio.ObjectInfo{Key: key}
		}
		close(doomed)
		for failure := range client.RemoveObjects(ctx, r.Bucket, doomed, minio.RemoveObjectsOptions{}) {
			err = errors.Join(err, failure.Err)
		}
	default:
		err = errors.ErrUnsupported
	}
	return answer, err
}
