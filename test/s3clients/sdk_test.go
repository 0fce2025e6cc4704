package s3clients

import (
	"bytes"
	"context"
	"errors"
	"io"
	"maps"
	"net"
	"net/http"
	"slices"
	"strings"
	"testing"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/aws/aws-sdk-go-v2/service/s3/types"

	"hexad/lib/daemon/daemontest"
	"hexad/test/harness"
)

// newSDK returns a client with the SDK's defaults, but no retries to hide a fault.
func newSDK(endpoint string, transport *http.Client) *s3.Client {
	return s3.New(s3.Options{
		Region: "us-east-1", BaseEndpoint: &endpoint, HTTPClient: transport, RetryMaxAttempts: 1,
		RequestChecksumCalculation: aws.RequestChecksumCalculationWhenSupported,
		ResponseChecksumValidation: aws.ResponseChecksumValidationWhenSupported,
		Credentials: aws.CredentialsProviderFunc(func(context.Context) (aws.Credentials, error) {
			return aws.Credentials{AccessKeyID: keyID, SecretAccessKey: secret}, nil
		}),
	})
}

func TestSDK(t *testing.T) {
	t.Parallel()
	harness.Both(t, &programs, options(nil), func(t *testing.T, store *harness.Store) {
		// With a name for an endpoint the SDK puts the bucket in the host.
		client := func(server *harness.Server) *s3.Client {
			transport := &http.Transport{DialContext: func(ctx context.Context, network, _ string) (net.Conn, error) {
				return new(net.Dialer).DialContext(ctx, network, server.S3Address)
			}}
			t.Cleanup(transport.CloseIdleConnections)
			return newSDK("http://localhost", &http.Client{Transport: transport})
		}
		exercise(t, client(store.Front(0)), client(store.Front(1)), store.Front(0))
	})
}

// Over TLS the SDK sends chunks with a checksum in a trailer.
func TestSDKOverTLS(t *testing.T) {
	t.Parallel()
	certificate := daemontest.Certificate(t, t.TempDir())
	server := serve(t, harness.Env{"TLS_CERT": certificate.Cert, "TLS_KEY": certificate.Key, "TLS_CA": certificate.CA})
	client := newSDK("https://"+server.S3Address, server.HTTP)
	exercise(t, client, client, server)
}

// exercise uses two clients, which may be of different API servers.
func exercise(t *testing.T, one, other *s3.Client, native *harness.Server) {
	ctx, bucket, tree := t.Context(), new("sdk"), files()
	_, err := one.CreateBucket(ctx, &s3.CreateBucketInput{Bucket: bucket})
	must(t, err)
	for _, key := range []string{"a//b", "../up", "folder/", "new\nline"} {
		tree[key] = []byte(key)
	}
	algorithms := []types.ChecksumAlgorithm{"", "CRC32", "CRC32C", "CRC64NVME", "SHA1", "SHA256"}
	for i, key := range slices.Sorted(maps.Keys(tree)) {
		_, err := one.PutObject(ctx, &s3.PutObjectInput{Bucket: bucket, Key: &key, Body: bytes.NewReader(tree[key]), ChecksumAlgorithm: algorithms[i%len(algorithms)]})
		must(t, err)
		wantObject(t, other, bucket, key, tree[key])
	}
	tree["parts"] = tree["large.bin"]
	uploadInParts(t, one, other, bucket, "parts", tree["parts"])
	wantObject(t, one, bucket, "parts", tree["parts"])
	tree["native"] = crossFaces(t, one, native, tree["parts"])

	var listed []string
	var doomed []types.ObjectIdentifier
	for pages := s3.NewListObjectsV2Paginator(other, &s3.ListObjectsV2Input{Bucket: bucket, MaxKeys: new(int32(7))}); pages.HasMorePages(); {
		page, err := pages.NextPage(ctx)
		must(t, err)
		for _, entry := range page.Contents {
			listed, doomed = append(listed, *entry.Key), append(doomed, types.ObjectIdentifier{Key: entry.Key})
		}
	}
	if !slices.Equal(listed, slices.Sorted(maps.Keys(tree))) {
		t.Errorf("the listing is %q", listed)
	}
	_, err = one.DeleteObjects(ctx, &s3.DeleteObjectsInput{Bucket: bucket, Delete: &types.Delete{Objects: doomed}})
	must(t, err)
	_, err = other.GetObject(ctx, &s3.GetObjectInput{Bucket: bucket, Key: new("parts")})
	if _, ok := errors.AsType[*types.NoSuchKey](err); !ok {
		t.Errorf("a deleted object gives %v", err)
	}
	if left, err := native.Versions(ctx, ""); err != nil || len(left) > 0 {
		t.Errorf("deleting everything leaves %v, %v", left, err)
	}
	_, err = other.DeleteBucket(ctx, &s3.DeleteBucketInput{Bucket: bucket})
	must(t, err)
}

// wantObject also has the SDK verify the checksum that comes with the bytes.
func wantObject(t *testing.T, client *s3.Client, bucket *string, key string, want []byte) {
	t.Helper()
	output, err := client.GetObject(t.Context(), &s3.GetObjectInput{Bucket: bucket, Key: &key})
	must(t, err)
	defer output.Body.Close()
	got, err := io.ReadAll(output.Body)
	if err != nil || !bytes.Equal(got, want) || (output.ChecksumType == types.ChecksumTypeFullObject) == (key == "native") {
		t.Errorf("%q gives %d bytes of %d, with a checksum of type %q: %v", key, len(got), len(want), output.ChecksumType, err)
	}
}

func uploadInParts(t *testing.T, one, other *s3.Client, bucket *string, key string, data []byte) {
	ctx := t.Context()
	upload, err := one.CreateMultipartUpload(ctx, &s3.CreateMultipartUploadInput{
		Bucket: bucket, Key: &key, ChecksumAlgorithm: types.ChecksumAlgorithmCrc32, ChecksumType: types.ChecksumTypeFullObject, Tagging: new("colour=red"),
	})
	must(t, err)
	var list types.CompletedMultipartUpload
	for piece := range slices.Chunk(data, 5<<20) {
		number := int32(len(list.Parts) + 1)
		part, err := other.UploadPart(ctx, &s3.UploadPartInput{Bucket: bucket, Key: &key, UploadId: upload.UploadId, PartNumber: &number, Body: bytes.NewReader(piece)})
		must(t, err)
		list.Parts = append(list.Parts, types.CompletedPart{PartNumber: &number, ETag: part.ETag, ChecksumCRC32: part.ChecksumCRC32})
	}
	for _, client := range []*s3.Client{one, other} {
		_, err := client.CompleteMultipartUpload(ctx, &s3.CompleteMultipartUploadInput{Bucket: bucket, Key: &key, UploadId: upload.UploadId, MultipartUpload: &list})
		must(t, err)
	}
}

// crossFaces reads natively what S3 wrote, and the reverse. It returns what it wrote.
func crossFaces(t *testing.T, client *s3.Client, native *harness.Server, parts []byte) []byte {
	ctx := t.Context()
	answer, err := native.Expect(ctx, http.StatusOK, http.MethodGet, harness.ObjectPath("sdk/parts"), nil)
	if err != nil || !bytes.Equal(answer.Body, parts) || answer.Header.Get("Digest") != "" {
		t.Errorf("natively the upload has %d bytes and the headers %v: %v", len(answer.Body), answer.Header, err)
	}
	_, err = client.PutObjectTagging(ctx, &s3.PutObjectTaggingInput{Bucket: new("sdk"), Key: new("empty"), Tagging: &types.Tagging{
		TagSet: []types.Tag{{Key: new("colour"), Value: new("red")}},
	}})
	must(t, err)
	answer, err = native.Expect(ctx, http.StatusOK, http.MethodGet, "/search?tag.colour=red", nil)
	must(t, err)
	if found := string(answer.Body); strings.Count(found, "\n") != 2 || !strings.Contains(found, `"sdk/parts"`) || !strings.Contains(found, `"sdk/empty"`) {
		t.Errorf("a search by tag finds %s", found)
	}
	data := []byte("written natively")
	_, err = native.Put(ctx, "sdk/native", data)
	must(t, err)
	wantObject(t, client, new("sdk"), "native", data)
	return data
}
