package fault

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"strings"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/aws/aws-sdk-go-v2/service/s3/types"
)

func bucketAndKey(name string) (*string, *string) {
	bucket, key, _ := strings.Cut(name, "/")
	return &bucket, &key
}

func versionParameter(number int64) *string {
	if number == 0 {
		return nil
	}
	return new(fmt.Sprint(number))
}

func (c *client) createVersionedBucket(ctx context.Context, bucket string) error {
	if _, err := c.s3.CreateBucket(ctx, &s3.CreateBucketInput{Bucket: &bucket}); err != nil {
		return err
	}
	_, err := c.s3.PutBucketVersioning(ctx, &s3.PutBucketVersioningInput{
		Bucket: &bucket, VersioningConfiguration: &types.VersioningConfiguration{Status: types.BucketVersioningStatusEnabled},
	})
	return err
}

// s3Write records a write whose send returns the new version's id.
func (c *client) s3Write(way, name, hash string, send func(ctx context.Context, bucket, key *string) (*string, error)) operation {
	return c.perform(operation{Name: name, Verb: write, Way: way, entry: entry{Hash: hash}}, func(ctx context.Context, o *operation) error {
		bucket, key := bucketAndKey(name)
		id, err := send(ctx, bucket, key)
		if err == nil {
			o.Number = c.number(o, aws.ToString(id))
		}
		return err
	})
}

func (c *client) s3Put(name string, what *item) operation {
	data := what.bytes()
	return c.s3Write("s3 put", name, what.hash, func(ctx context.Context, bucket, key *string) (*string, error) {
		out, err := c.s3.PutObject(ctx, &s3.PutObjectInput{Bucket: bucket, Key: key, Body: bytes.NewReader(data)})
		if err != nil {
			return nil, err
		}
		return out.VersionId, nil
	})
}

func (c *client) s3Delete(name string) operation {
	return c.s3Write("s3 delete", name, "", func(ctx context.Context, bucket, key *string) (*string, error) {
		out, err := c.s3.DeleteObject(ctx, &s3.DeleteObjectInput{Bucket: bucket, Key: key})
		if err != nil {
			return nil, err
		}
		return out.VersionId, nil
	})
}

// s3Copy makes a reference without moving bytes, while others may remove the source.
func (c *client) s3Copy(name, source string, version entry) operation {
	began := c.history.now()
	return c.s3Write("s3 copy", name, version.Hash, func(ctx context.Context, bucket, key *string) (*string, error) {
		out, err := c.s3.CopyObject(ctx, &s3.CopyObjectInput{
			Bucket: bucket, Key: key, CopySource: new(fmt.Sprintf("%s?versionId=%d", source, version.Number)), MetadataDirective: types.MetadataDirectiveReplace,
		})
		if statusOf(err) == 404 && c.history.isDoomed(source, version.Number) {
			return nil, fmt.Errorf("version %d of %s was removed first", version.Number, source)
		} else if !excusable(err) && c.history.met(&c.history.windows, began) {
			return nil, fmt.Errorf("a catalog that was behind lacked version %d of %s", version.Number, source)
		} else if err != nil {
			return nil, err
		}
		return out.VersionId, nil
	})
}

// s3Multipart never aborts: an upload that fails is left for upkeep to end.
func (c *client) s3Multipart(name string, what *item) operation {
	began := c.history.now()
	return c.s3Write("s3 multipart", name, what.hash, func(ctx context.Context, bucket, key *string) (_ *string, err error) {
		defer func() { err = c.unlessForgotten(began, err) }()
		created, err := c.s3.CreateMultipartUpload(ctx, &s3.CreateMultipartUploadInput{Bucket: bucket, Key: key})
		if err != nil {
			return nil, err
		}
		var parts types.CompletedMultipartUpload
		for i, p := range what.pieces {
			number := new(int32(i + 1))
			sent, err := c.s3.UploadPart(ctx, &s3.UploadPartInput{Bucket: bucket, Key: key, UploadId: created.UploadId, PartNumber: number, Body: bytes.NewReader(p.bytes())})
			if err != nil {
				return nil, err
			}
			parts.Parts = append(parts.Parts, types.CompletedPart{PartNumber: number, ETag: sent.ETag})
		}
		out, err := c.s3.CompleteMultipartUpload(ctx, &s3.CompleteMultipartUploadInput{Bucket: bucket, Key: key, UploadId: created.UploadId, MultipartUpload: &parts})
		if err != nil {
			return nil, err
		}
		return out.VersionId, nil
	})
}

func (c *client) s3Remove(name string, number int64) operation {
	c.history.doom(name, number)
	return c.perform(operation{Name: name, Verb: remove, Way: "s3 remove", Asked: number}, func(ctx context.Context, _ *operation) error {
		bucket, key := bucketAndKey(name)
		_, err := c.s3.DeleteObject(ctx, &s3.DeleteObjectInput{Bucket: bucket, Key: key, VersionId: versionParameter(number)})
		return err
	})
}

func (c *client) s3Get(name string, number int64) operation {
	return c.perform(operation{Name: name, Verb: read, Way: "s3 get", Asked: number}, func(ctx context.Context, o *operation) error {
		bucket, key := bucketAndKey(name)
		out, err := c.s3.GetObject(ctx, &s3.GetObjectInput{Bucket: bucket, Key: key, VersionId: versionParameter(number)})
		if err != nil {
			return err
		}
		defer out.Body.Close()
		body, err := io.ReadAll(out.Body)
		if err == nil {
			c.observe(o, aws.ToString(out.VersionId), body)
		}
		return err
	})
}
