package s3clients

import (
	"bytes"
	"fmt"
	"net/http"
	"regexp"
	"strings"
	"testing"

	"github.com/aws/aws-sdk-go-v2/service/s3"

	"hexad/test/harness"
	"hexad/test/services"
)

func TestSDKBehindNginx(t *testing.T) {
	t.Parallel()
	stock := readFile(t, nginxFile)
	streaming := replace(t, stock, "#proxy_", "proxy_")
	for name, proxy := range map[string]struct {
		site string
		tls  bool
	}{"stock": {stock, false}, "stock-tls": {stock, true}, "streaming": {streaming, false}, "streaming-tls": {streaming, true}} {
		t.Run(name, func(t *testing.T) {
			server := serve(t, nil)
			via := behindNginx(t, server, proxy.site, proxy.tls)
			client := newSDK(via.url(), via.http(t))
			exercise(t, client, client, server)
		})
	}
}

// The configuration asks no more of an operator than it must, and its comments are true.
func TestNginxNeedsEachLine(t *testing.T) {
	t.Parallel()
	server, stock := serve(t, nil), readFile(t, nginxFile)
	_, err := server.S3(server.S3Address).CreateBucket(t.Context(), &s3.CreateBucketInput{Bucket: new("bucket")})
	must(t, err)
	must(t, storePage(t, behindNginx(t, server, stock, false)))
	for name, change := range map[string]struct{ old, replacement, complaint string }{
		"limited body":      {"client_max_body_size 0;", "", "StatusCode: 413"},
		"dropped header":    {"ignore_invalid_headers off;", "", "x-amz-meta-file_name"},
		"compression":       {"gzip off;", "", "the ETag"},
		"rewritten path":    {":9000;", ":9000/;", "must pass the path"},
		"replaced host":     {"proxy_set_header Host $http_host;", "", "the Host on unchanged"},
		"host without port": {"Host $http_host;", "Host $host;", "port included"},
		"small buffer":      {"proxy_buffer_size 16k;", "", "got 502"},
	} {
		t.Run(name, func(t *testing.T) {
			err := storePage(t, behindNginx(t, server, replace(t, stock, change.old, change.replacement), false))
			wantText(t, "the error", fmt.Sprint(err), change.complaint)
		})
	}
}

// storePage stores and fetches an object that needs every line of the configuration.
func storePage(t *testing.T, via route) error {
	// The body waits for "100 Continue", so that an early refusal is not lost in a broken connection.
	transport := &http.Transport{ExpectContinueTimeout: harness.Patience}
	defer transport.CloseIdleConnections()
	client, bucket, key := newSDK(via.url(), &http.Client{Transport: transport}), new("bucket"), new("a//b.html")
	stored, err := client.PutObject(t.Context(), &s3.PutObjectInput{
		Bucket: bucket, Key: key, Body: bytes.NewReader(make([]byte, 3<<20)), ContentType: new("text/html"),
		Metadata: map[string]string{"file_name": "b.html", "one": strings.Repeat("1", 4000), "two": strings.Repeat("2", 4000)},
	})
	if err != nil {
		return err
	}
	// The transport asks for gzip, as browsers and Python's requests do.
	link, err := s3.NewPresignClient(client).PresignGetObject(t.Context(), &s3.GetObjectInput{Bucket: bucket, Key: key})
	must(t, err)
	anyone := harness.Client{URL: link.URL, HTTP: &http.Client{Transport: transport}}
	answer, err := anyone.Expect(t.Context(), http.StatusOK, http.MethodGet, "", nil)
	if got := answer.Header.Get("ETag"); err == nil && got != *stored.ETag {
		return fmt.Errorf("the ETag %s has become %s", *stored.ETag, got)
	}
	return err
}

// nginx answers "Expect: 100-continue" itself, and removes the header. The other clients leave it out of their signatures.
func TestCurlSignsExpect(t *testing.T) {
	t.Parallel()
	path, server := services.Tool(t, "curl"), serve(t, nil)
	eachRoute(t, server, func(t *testing.T, via route) {
		curl := func(arguments ...string) string {
			return newProgram(t, via, path).run(append(arguments, "--silent", "--show-error", "--fail-with-body",
				"--aws-sigv4", "aws:amz:us-east-1:s3", "--user", keyID+":"+secret, "--header", "X-Amz-Content-Sha256: UNSIGNED-PAYLOAD")...)
		}
		bucket := via.url() + "/curl-" + via.name
		curl("--request", "PUT", bucket)
		sent := curl("--request", "PUT", "--header", "Expect: 100-continue", "--data", "content", "--trace-ascii", "-", bucket+"/key")
		// The trace breaks long lines, and begins each with an offset.
		wantText(t, "the request", regexp.MustCompile(`\n[0-9a-f]{4}: `).ReplaceAllString(sent, ""), "expect;host")
		if got := curl(bucket + "/key"); got != "content" {
			t.Errorf("the object is %q", got)
		}
	})
}
