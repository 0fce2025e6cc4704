package signature

import (
	"bufio"
	"context"
	"errors"
	"net/http"
	"net/http/httputil"
	"net/url"
	"strings"
	"testing"
	"time"

	"github.com/aws/aws-sdk-go-v2/aws"
	v4 "github.com/aws/aws-sdk-go-v2/aws/signer/v4"

	"hexad/apiServer/s3/refusal"
)

// The key and the time of the worked examples in Amazon's documentation.
const (
	exampleID     = "AKIAIOSFODNN7EXAMPLE"
	exampleSecret = "wJalrXUtnFEMI/K7MDENG/bPxRfiCYEXAMPLEKEY"
)

func exampleTime() time.Time { return time.Date(2013, 5, 24, 0, 0, 0, 0, time.UTC) }

// check parses and verifies a request as it would arrive. An anonymous one is an error.
func check(wire string, now time.Time) error {
	r, err := http.ReadRequest(bufio.NewReader(strings.NewReader(wire)))
	if err != nil {
		return err
	}
	request := Request{Request: r, Query: r.URL.Query()}
	claim, err := Parse(request)
	if err != nil {
		return err
	} else if claim == nil {
		return errors.New("anonymous")
	}
	return NewVerifier().Verify(request, claim, exampleSecret, now)
}

// signedBySDK returns a request that Amazon's own signer has signed.
func signedBySDK(t testing.TB, key, value string, presign bool) string {
	t.Helper()
	target := url.URL{Scheme: "http", Host: "s3.test:9000", Path: "/bucket/" + key, RawPath: "/bucket/" + Escape(key, true)}
	query := url.Values{"prefix": {value}, "prefix-2": {""}, "X-Amz-Expires": {"60"}}
	target.RawQuery = query.Encode()
	r := &http.Request{Method: http.MethodPut, URL: &target, Header: http.Header{"X-Amz-Meta-A": {"one   two", "three"}}}
	signer := v4.NewSigner(func(o *v4.SignerOptions) { o.DisableURIPathEscaping = true })
	credentials := aws.Credentials{AccessKeyID: exampleID, SecretAccessKey: exampleSecret}
	var err error
	if presign {
		var link string
		if link, _, err = signer.PresignHTTP(context.Background(), credentials, r, unsignedPayload, "s3", "eu-1", exampleTime()); err == nil {
			r.URL, err = url.Parse(link)
		}
	} else {
		r.Header.Set("X-Amz-Content-Sha256", emptySHA256)
		err = signer.SignHTTP(context.Background(), credentials, r, emptySHA256, "s3", "eu-1", exampleTime())
	}
	wire, dumpErr := httputil.DumpRequest(r, false)
	if err := errors.Join(err, dumpErr); err != nil {
		t.Fatal(err)
	}
	return string(wire)
}

func TestVersion4(t *testing.T) {
	for _, presign := range []bool{false, true} {
		wire := signedBySDK(t, "a//../b c+é", "x y", presign)
		if err := check(wire, exampleTime()); err != nil {
			t.Fatalf("%v\n%s", err, wire)
		}
		for _, c := range []struct {
			old, new string
			want     error
		}{
			{"PUT ", "DELETE ", refusal.SignatureDoesNotMatch},
			{"a//../b", "b", refusal.SignatureDoesNotMatch},
			{"%2B", "+", nil}, // another spelling of the same path
			{"prefix=x", "prefix=y", refusal.SignatureDoesNotMatch},
			{"prefix=x", "acl&prefix=x", refusal.SignatureDoesNotMatch},
			{"s3.test", "s4.test", refusal.SignatureDoesNotMatch},
			{"three", "four", refusal.SignatureDoesNotMatch},
			{"eu-1", "eu-2", refusal.SignatureDoesNotMatch},
			{"X-Amz-Meta-A", "X-Amz-Copy-Source: /other/key\r\nX-Amz-Meta-A", refusal.AccessDenied},
			{"=host", "=hose", refusal.AccessDenied},
		} {
			if err := check(strings.Replace(wire, c.old, c.new, 1), exampleTime()); !errors.Is(err, c.want) {
				t.Errorf("presigned %t: %q for %q gives %v, not %v", presign, c.new, c.old, err, c.want)
			}
		}
	}
}

func TestClocks(t *testing.T) {
	for _, c := range []struct {
		presign bool
		later   time.Duration
		want    error
	}{
		{false, MaxSkew, nil}, {false, -MaxSkew, nil},
		{false, MaxSkew + time.Second, refusal.RequestTimeTooSkewed}, {false, -MaxSkew - time.Second, refusal.RequestTimeTooSkewed},
		{true, 59 * time.Second, nil}, {true, time.Minute, refusal.AccessDenied}, {true, -time.Hour, refusal.AccessDenied},
	} {
		if err := check(signedBySDK(t, "key", "", c.presign), exampleTime().Add(c.later)); !errors.Is(err, c.want) {
			t.Errorf("%+v gives %v", c, err)
		}
	}
}

func TestARememberedKeyNeedsTheSameSecret(t *testing.T) {
	r, err := http.ReadRequest(bufio.NewReader(strings.NewReader(signedBySDK(t, "key", "", false))))
	if err != nil {
		t.Fatal(err)
	}
	request, verifier := Request{Request: r, Query: r.URL.Query()}, NewVerifier()
	for _, secret := range []string{exampleSecret, exampleSecret, "replaced"} {
		claim, _ := Parse(request)
		if err := verifier.Verify(request, claim, secret, exampleTime()); (err == nil) != (secret == exampleSecret) || verifier.keys.Len() != 1 {
			t.Fatalf("%q gives %v, with %d keys remembered", secret, err, verifier.keys.Len())
		}
	}
}

const (
	header2 = "GET /johnsmith/photos/puppy.jpg HTTP/1.1\r\nHost: s3\r\nDate: Tue, 27 Mar 2007 19:36:42 +0000\r\n" +
		"Authorization: AWS " + exampleID + ":bWq2s1WEIj+Ydj0vQ697zp+IXMU=\r\n\r\n"
	query2 = "GET /johnsmith/photos/puppy.jpg?AWSAccessKeyId=" + exampleID +
		"&Expires=1175139620&Signature=NpgCjnDzrM%2BWFzoENXmpNDUsSn8%3D HTTP/1.1\r\nHost: s3\r\n\r\n"
)

func TestVersion2(t *testing.T) {
	now := time.Date(2007, 3, 27, 19, 40, 0, 0, time.UTC)
	for _, wire := range []string{header2, query2} {
		if err := check(wire, now); err != nil {
			t.Errorf("%v\n%s", err, wire)
		}
		if err := check(wire, now.AddDate(0, 0, 2)); err == nil {
			t.Errorf("two days later this passes:\n%s", wire)
		}
		if err := check(strings.Replace(wire, "Host", "X-Amz-Copy-Source: a/b\r\nHost", 1), now); !errors.Is(err, refusal.SignatureDoesNotMatch) {
			t.Errorf("an added header gives %v", err)
		}
	}
	for _, added := range []string{"x-amz-copy-source=a/b", "tagging", "versionId=1", "uploadId=1"} {
		if err := check(strings.Replace(query2, "?", "?"+added+"&", 1), now); !errors.Is(err, refusal.SignatureDoesNotMatch) {
			t.Errorf("an added ?%s gives %v", added, err)
		}
	}
}

// FuzzRequest holds that no change to a request's method or path passes.
func FuzzRequest(f *testing.F) {
	for _, seed := range []string{signedBySDK(f, "key", "", false), signedBySDK(f, "key", "", true), header2, query2} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, wire string) {
		if check(wire, exampleTime()) != nil {
			return
		}
		r, _ := http.ReadRequest(bufio.NewReader(strings.NewReader(wire)))
		if r.Method != http.MethodPut || r.URL.Path != "/bucket/key" || r.Host != "s3.test:9000" {
			t.Fatalf("this passes:\n%s", wire)
		}
	})
}

// FuzzAgreement holds that whatever Amazon's signer signs, passes.
func FuzzAgreement(f *testing.F) {
	f.Add("a b/+%2F?#&=~*\x7f", "=&; +é", true)
	f.Add("//.././", "", false)
	f.Fuzz(func(t *testing.T, key, value string, presign bool) {
		if err := check(signedBySDK(t, key, value, presign), exampleTime()); err != nil {
			t.Fatal(err)
		}
	})
}
