package s3_test

import (
	"encoding/base64"
	"encoding/xml"
	"errors"
	"fmt"
	"io"
	"mime"
	"net/http"
	"strings"
	"testing"
	"time"

	"hexad/internal/formats"
	"hexad/lib/catalog"
	"hexad/lib/content"
	"hexad/lib/object"
)

func TestEveryElementIsInTheNamespace(t *testing.T) {
	s := newSite(t, "", 0)
	s.setVersioning("Enabled")
	s.want("200", "PUT /box/k", "hello")
	s.want("200", "PUT /box/d/k", "hello")
	s.want("204", "DELETE /box/gone", "")
	upload := "/box/k?uploadId=" + s.want("200", "POST /box/k?uploads", "").all("UploadId")
	s.want("200", "PUT "+upload+"&partNumber=1", "hello")
	for _, target := range []string{"/", "/box?delimiter=/", "/box?list-type=2&fetch-owner=true", "/box?versions", "/box?uploads", "/box?acl", upload} {
		decoder := xml.NewDecoder(strings.NewReader(s.want("200", "GET "+target, "").body))
		for token, err := decoder.Token(); !errors.Is(err, io.EOF); token, err = decoder.Token() {
			s.must(err)
			if start, ok := token.(xml.StartElement); ok && start.Name.Space != "http://s3.amazonaws.com/doc/2006-03-01/" {
				t.Errorf("%s: <%s> is in the namespace %q", target, start.Name.Local, start.Name.Space)
			}
		}
	}
	s.equal(s.want("200", "GET /box?prefix=k", "").all("ETag"), strings.ReplaceAll(helloETag, `"`, "&quot;"))
}

func TestANativeETagIsNoMD5(t *testing.T) {
	s := newSite(t, "", 0)
	s.Put("box/k", []byte("hello"))
	earlier := content.Sum([]byte("hello")).Hex()
	shown := earlier + "-1"
	s.equal(s.want("200", "HEAD /box/k", "").Header.Get("ETag"), `"`+shown+`"`)
	for _, a := range []answer{
		s.want("200", "GET /box", ""), s.want("200", "GET /box?versions", ""), s.want("200", "GET /box/k?attributes", "", "X-Amz-Object-Attributes: ETag"),
		s.want("200", "PUT /box/copy", "", "X-Amz-Copy-Source: box/k"),
	} {
		s.equal(strings.ReplaceAll(a.all("ETag"), "&quot;", ""), shown)
	}
	for _, etag := range []string{`"` + earlier + `"`, `"` + shown + `"`} {
		s.want("200", "GET /box/k", "", "If-Match: "+etag)
		s.want("304", "GET /box/k", "", "If-None-Match: "+etag)
		s.want("206", "GET /box/k", "", "Range: bytes=1-", "If-Range: "+etag)
		s.want("412 PreconditionFailed", "PUT /box/k", "new", "If-None-Match: "+etag)
		s.want("200", "PUT /box/copy", "", "X-Amz-Copy-Source: box/k", "X-Amz-Copy-Source-If-Match: "+etag, "If-Match: "+etag)
		s.Put("box/batch", []byte("hello"))
		s.equal(s.want("200", "POST /box?delete", "<Delete><Object><Key>batch</Key><ETag>"+etag+"</ETag></Object></Delete>").all("Key|Code"), "batch")
	}
	s.want("412 PreconditionFailed", "GET /box/k", "", `If-Match: "`+earlier+`-2"`)
}

func TestDatesValidateOneBody(t *testing.T) {
	s := newSite(t, "", 0)
	s.setVersioning("Enabled")
	s.want("200", "PUT /box/k", "one")
	first := s.want("200", "HEAD /box/k", "").Header.Get("Last-Modified")
	const past = "Fri, 1 Sep 2023 10:00:00 GMT"
	s.want("412 PreconditionFailed", "GET /box/k", "", "If-Unmodified-Since: "+past)
	s.want("412 PreconditionFailed", "PUT /box/k", "no", "If-Unmodified-Since: "+past)
	s.want("412 PreconditionFailed", "PUT /box/copy", "", "X-Amz-Copy-Source: box/k", "X-Amz-Copy-Source-If-Unmodified-Since: "+past)
	s.want("304", "GET /box/k", "", "If-Modified-Since: "+first)
	s.want("206", "GET /box/k", "", "Range: Bytes= 1-", "If-Range: "+first)
	s.want("200", "GET /box/k", "", "Range: bytes=1-", "If-Range: ")

	s.want("200", "PUT /box/k", "two")
	second := s.want("200", "HEAD /box/k", "").Header.Get("Last-Modified")
	s.want("304", "GET /box/k", "", "If-Modified-Since: "+second)
	s.want("204", "DELETE /box/k?versionId=2", "")
	s.equal(s.want("200", "GET /box/k", "", "If-Modified-Since: "+second).body, "one")
	s.equal(s.want("200", "GET /box/k", "", "Range: bytes=1-", "If-Range: "+second).body, "one")
	s.want("200", "PUT /box/copy", "", "X-Amz-Copy-Source: box/k", "X-Amz-Copy-Source-If-Modified-Since: "+second)
	s.want("304", "GET /box/k?versionId=1", "", "If-Modified-Since: "+first)
	s.want("200", "GET /box/k", "", "If-Unmodified-Since: "+first)
}

func TestSignaturesSurviveProxies(t *testing.T) {
	s := newSite(t, adminKey, 0)
	// The Go SDK leaves Expect out of a signature, so this signs by hand.
	put := func(outcome string, signed map[string]string, arriving ...string) answer {
		t.Helper()
		r := s.as("").request("PUT /box/k", "hello", arriving...)
		signByHand(r, signed)
		return s.check(outcome, r)
	}
	put("200", map[string]string{"expect": "100-continue"})
	put("200", map[string]string{"expect": "100-continue", "transfer-encoding": "chunked", "accept-encoding": "identity"}, "Accept-Encoding: gzip")
	if lost := put("403 SignatureDoesNotMatch", map[string]string{"x-amz-meta-a_b": "1"}); !strings.Contains(lost.all("Message"), "x-amz-meta-a_b") {
		t.Errorf("the lost header is not named: %s", lost.all("Message"))
	}
	put("403 SignatureDoesNotMatch", map[string]string{"expect": "100-continue", "if-none-match": "*"})
	if moved := put("403 SignatureDoesNotMatch", map[string]string{"host": "store.example"}, "X-Forwarded-For: 10.0.0.1"); !strings.Contains(moved.all("Message"), "Host") {
		t.Errorf("the proxy is not blamed: %s", moved.all("Message"))
	}
}

func TestMetadataOutsideASCII(t *testing.T) {
	s := newSite(t, "", 0)
	const words = "=?UTF-8?B?S8O2bG4=?="
	stored := func(want string) {
		t.Helper()
		version, err := s.Store.Stat(t.Context(), "box/k", 0)
		s.must(err)
		s.equal(version.Meta["city"], want)
	}
	for _, field := range []string{"Köln", "\uFEFFKöln \r\n", "K\xf6ln"} {
		s.post("204", map[string]string{"key": "k", "x-amz-meta-city": field}, "hello")
		s.equal(s.want("200", "HEAD /box/k", "").Header.Get("X-Amz-Meta-City"), words)
	}
	for _, sent := range []string{"Köln", "K\xf6ln", words, "=?iso-8859-1?q?K=F6ln?="} {
		s.want("200", "PUT /box/k", "", "X-Amz-Meta-City: "+sent)
		stored("Köln")
		s.equal(s.want("200", "HEAD /box/k", "").Header.Get("X-Amz-Meta-City"), words)
	}
	for _, kept := range []string{"=?UTF-8?Q?plain?=", "=?UTF-8?Q?=C3=B6=0D=0AX:1?=", "=?broken", "a=?b"} {
		s.want("200", "PUT /box/k", "", "X-Amz-Meta-City: "+kept)
		s.equal(s.want("200", "HEAD /box/k", "").Header.Get("X-Amz-Meta-City"), kept)
	}
	long := strings.Repeat("ঢাকা ", 500) + "."
	s.want("200", "PUT /box/k", "", "X-Amz-Meta-City: "+long)
	sent := s.want("200", "HEAD /box/k", "").Header.Get("X-Amz-Meta-City")
	decoded, err := new(mime.WordDecoder).DecodeHeader(sent)
	s.must(err)
	s.equal(decoded, long)
	s.want("200", "PUT /box/k", "", "X-Amz-Meta-City: "+sent)
	stored(long)
}

func TestTheHostS3IsTheFrontUnlessItIsABucket(t *testing.T) {
	s := newSiteUnder(t, adminKey, 0, "localhost")
	const front = "Host: s3.localhost:9000"
	s.want("200", "PUT /box/k", "hello", front)
	s.equal(s.want("200", "GET /", "", front).all("Name"), "box")
	s.equal(s.want("200", "GET /k", "", "Host: Box.localhost.").body, "hello")
	s.want("404 NoSuchBucket", "DELETE /k", "", "Host: box.s3.localhost:9000")
	if gone := s.want("404 NoSuchBucket", "DELETE /box/k", "", "Host: gone.localhost"); !strings.Contains(gone.all("Message"), "S3_DOMAIN") {
		t.Errorf("the setting is not named: %s", gone.all("Message"))
	}

	for _, name := range []string{"s3", "box.s3"} {
		_, err := s.Store.SetCollection(t.Context(), name, func(*object.Rules, bool) error { return nil })
		s.must(err)
		s.want("200", "PUT /"+name+"/k", name)
		s.equal(s.want("200", "GET /k", "", "Host: "+name+".localhost:9000").body, name)
	}
}

func TestTheLongestKey(t *testing.T) {
	s := newSite(t, adminKey, 0)
	name, key := strings.Repeat("b", 63), strings.Repeat("k", 1024)
	target := "/" + name + "/" + key
	s.want("200", "PUT /"+name, "")
	for _, line := range []string{"PUT " + target, "DELETE " + target, "POST " + target + "?uploads"} {
		s.want("503 ServiceUnavailable", line, "") // the last release could not restore a backup that had it
	}
	s.must(catalog.RaiseLevel(t.Context(), s.Catalog, formats.Tagged))
	upload := target + "?uploadId=" + s.want("200", "POST "+target+"?uploads", "").all("UploadId")
	s.want("200", "PUT "+upload+"&partNumber=1", "hello")
	s.want("200", "POST "+upload, partList(helloETag))
	s.want("200", "PUT /box/"+key, "", "X-Amz-Copy-Source: "+target)
	s.equal(s.want("200", "GET /box/"+key, "").body+s.want("200", "GET /"+name+"?prefix="+key, "").all("Key"), "hello"+key)
	s.want("400 KeyTooLongError", "PUT "+target+"k", "")
	s.equal(s.want("200", "POST /"+name+"?delete", "<Delete><Object><Key>"+key+"</Key></Object></Delete>").all("Key|Code"), key)
	s.want("204", "DELETE /"+name, "")
}

func TestStorageClasses(t *testing.T) {
	s := newSite(t, "", 0)
	for _, class := range []string{"STANDARD_IA", "REDUCED_REDUNDANCY", "ONEZONE_IA", "INTELLIGENT_TIERING", "GLACIER_IR"} {
		header := "X-Amz-Storage-Class: " + class
		upload := "/box/k?uploadId=" + s.want("200", "POST /box/k?uploads", "", header).all("UploadId")
		s.want("200", "PUT "+upload+"&partNumber=1", "hello")
		s.equal(s.want("200", "GET "+upload, "").all("StorageClass")+s.want("200", "GET /box?uploads", "").all("StorageClass"), class+class)
		for _, write := range []func(){
			func() { s.want("200", "POST "+upload, partList(helloETag)) },
			func() { s.want("200", "PUT /box/k", "hello", header) },
			func() { s.post("204", map[string]string{"key": "k", "x-amz-storage-class": class}, "hello") },
			func() { s.want("200", "PUT /box/k", "", "X-Amz-Copy-Source: box/k", header) },
		} {
			s.want("200", "PUT /box/k", "hello", "X-Amz-Storage-Class: STANDARD")
			s.equal(s.want("200", "HEAD /box/k", "").Header.Get("X-Amz-Storage-Class")+s.want("200", "GET /box", "").all("StorageClass"), "STANDARD")
			write()
			s.want("204", "DELETE /box/k?tagging", "")
			s.equal(s.want("200", "GET /box/k", "").Header.Get("X-Amz-Storage-Class"), class)
			for _, target := range []string{"/box", "/box?versions", "/box/k?attributes"} {
				s.equal(s.want("200", "GET "+target, "", "X-Amz-Object-Attributes: StorageClass").all("StorageClass"), class)
			}
		}
	}
	s.want("200", "PUT /box/copy", "", "X-Amz-Copy-Source: box/k")
	s.equal(s.want("200", "HEAD /box/copy", "").Header.Get("X-Amz-Storage-Class"), "")
	s.want("400 InvalidStorageClass", "POST /box/k?uploads", "", "X-Amz-Storage-Class: DEEP_ARCHIVE")
}

func TestExpirationHeaders(t *testing.T) {
	s := newSite(t, "", 0)
	rule := func(id, status, rest string) string {
		return "<Rule><ID>" + id + "</ID><Status>" + status + "</Status>" + rest + "</Rule>"
	}
	days := func(n int) string { return fmt.Sprintf("<Expiration><Days>%d</Days></Expiration>", n) }
	s.want("200", "PUT /box?lifecycle", "<LifecycleConfiguration>"+rule("off", "Disabled", days(1))+
		rule("all tmp", "Enabled", "<Prefix>tmp/</Prefix>"+days(9)+"<AbortIncompleteMultipartUpload><DaysAfterInitiation>2</DaysAfterInitiation></AbortIncompleteMultipartUpload>")+
		rule("tagged", "Enabled", "<Filter><Tag><Key>a</Key><Value>1</Value></Tag></Filter>"+days(3))+
		rule("dated", "Enabled", "<Prefix>on/</Prefix><Expiration><Date>2100-01-01T00:00:00Z</Date></Expiration>")+"</LifecycleConfiguration>")
	expires := func(a answer, key string, days int, id string) {
		t.Helper()
		version, err := s.Store.Stat(t.Context(), "box/"+key, 0)
		s.must(err)
		s.equal(a.Header.Get("X-Amz-Expiration"), fmt.Sprintf(`expiry-date="%s", rule-id="%s"`, version.Created.AddDate(0, 0, days).Format(http.TimeFormat), id))
	}
	expires(s.want("200", "PUT /box/tmp/k", "hello"), "tmp/k", 9, "all%20tmp")
	expires(s.want("200", "GET /box/tmp/k", ""), "tmp/k", 9, "all%20tmp")
	expires(s.want("200", "PUT /box/tmp/k", "hello", "X-Amz-Tagging: a=1"), "tmp/k", 3, "tagged")
	expires(s.want("200", "PUT /box/copy", "", "X-Amz-Copy-Source: box/tmp/k"), "copy", 3, "tagged")
	s.equal(s.want("200", "PUT /box/on/k", "").Header.Get("X-Amz-Expiration"), `expiry-date="`+future+`", rule-id="dated"`)
	s.equal(s.want("200", "PUT /box/kept", "").Header.Get("X-Amz-Expiration"), "")

	created := s.want("200", "POST /box/tmp/parts?uploads", "")
	upload := "/box/tmp/parts?uploadId=" + created.all("UploadId")
	started, err := time.Parse(time.RFC3339, s.want("200", "GET /box?uploads", "").all("Initiated"))
	s.must(err)
	for _, a := range []answer{created, s.want("200", "GET "+upload, "")} {
		s.equal(a.Header.Get("X-Amz-Abort-Date")+a.Header.Get("X-Amz-Abort-Rule-Id"), started.AddDate(0, 0, 2).Format(http.TimeFormat)+"all%20tmp")
	}
	s.want("200", "PUT "+upload+"&partNumber=1", "hello")
	expires(s.want("200", "POST "+upload, partList(helloETag)), "tmp/parts", 9, "all%20tmp")

	_, err = s.Store.SetCollection(t.Context(), "box", func(rules *object.Rules, _ bool) error { rules.TTL = 5 * 24 * time.Hour; return nil })
	s.must(err)
	expires(s.want("200", "PUT /box/tmp/short", ""), "tmp/short", 5, "ttl")
	s.want("204", "DELETE /box?lifecycle", "")
	s.equal(s.want("200", "HEAD /box/tmp/k", "").Header.Get("X-Amz-Expiration"), "")
}

func TestConfigurationsReadBack(t *testing.T) {
	s := newSite(t, "", 0)
	const minimum = "X-Amz-Transition-Default-Minimum-Object-Size"
	for _, c := range [][3]string{
		{"200", "versioning", "<VersioningConfiguration><Status>Enabled</Status><MfaDelete>Disabled</MfaDelete></VersioningConfiguration>"},
		{"204", "tagging", "<Tagging><TagSet><Tag><Key>z</Key><Value></Value></Tag><Tag><Key>a</Key><Value>&quot;ö</Value></Tag></TagSet></Tagging>"},
		{"200", "cors", "<CORSConfiguration><CORSRule><ID>c</ID><AllowedHeader>*</AllowedHeader><AllowedMethod>PUT</AllowedMethod><AllowedMethod>GET</AllowedMethod>" +
			"<AllowedOrigin>*</AllowedOrigin><ExposeHeader>ETag</ExposeHeader><MaxAgeSeconds>0</MaxAgeSeconds></CORSRule></CORSConfiguration>"},
		{"200", "lifecycle", "<LifecycleConfiguration><Rule><Expiration><ExpiredObjectDeleteMarker>false</ExpiredObjectDeleteMarker></Expiration><ID>a</ID>" +
			"<Filter></Filter><Status>Disabled</Status></Rule><Rule><ID>b</ID><Filter><And><Prefix></Prefix><ObjectSizeLessThan>9</ObjectSizeLessThan></And></Filter>" +
			"<Status>Enabled</Status><NoncurrentVersionExpiration><NoncurrentDays>1</NoncurrentDays></NoncurrentVersionExpiration></Rule></LifecycleConfiguration>"},
	} {
		s.want(c[0], "PUT /box?"+c[1], c[2])
		got := strings.Replace(s.want("200", "GET /box?"+c[1], "").body, ` xmlns="http://s3.amazonaws.com/doc/2006-03-01/"`, "", 1)
		s.equal(strings.TrimPrefix(got, xml.Header), c[2])
	}
	s.equal(s.want("200", "GET /box?lifecycle", "").Header.Get(minimum), "all_storage_classes_128K")
	put := s.want("200", "PUT /box?lifecycle", lifecycle(""), minimum+": varies_by_storage_class")
	s.want("400 InvalidArgument", "PUT /box?lifecycle", lifecycle(""), minimum+": small")
	s.equal(put.Header.Get(minimum)+" "+s.want("200", "GET /box?lifecycle", "").Header.Get(minimum), "varies_by_storage_class varies_by_storage_class")
}

func TestNewerChecksums(t *testing.T) {
	s := newSite(t, "", 0)
	// The xxhash values of "hello" are those of the AWS Common Runtime.
	for algorithm, value := range map[string]string{
		"MD5": helloMD5, "XXHASH64": "JseCfYifbaM=", "XXHASH3": "lVXoVVxi3P0=", "XXHASH128": "tenBrQcbPn/Hec+qXlI4GA==",
		"SHA512": "m3HSJL1i83hdltRq0+o9czGb+8KJDKra4t/3JRlnPKcjI8PZm6XBHXx6zG4UuMXaDEZjR1wuXDre9G9zvN7AQw==",
	} {
		name := "x-amz-checksum-" + strings.ToLower(algorithm)
		s.want("400 BadDigest", "PUT /box/k", "hullo", name+": "+value)
		s.want("200", "PUT /box/k", "hello", name+": "+value)
		s.want("200", "PUT /box/k", "5\r\nhello\r\n0\r\n"+name+":"+value+"\r\n\r\n", "X-Amz-Content-Sha256: STREAMING-UNSIGNED-PAYLOAD-TRAILER", "X-Amz-Trailer: "+name)
		s.equal(s.want("200", "HEAD /box/k", "", "X-Amz-Checksum-Mode: ENABLED").Header.Get(name), value)
		s.equal(s.want("200", "GET /box/k?attributes", "", "X-Amz-Object-Attributes: Checksum").all("Checksum"+algorithm), value)

		raw, err := base64.StdEncoding.DecodeString(value)
		s.must(err)
		ofParts := s.want("200", "PUT /box/sum", string(raw), "X-Amz-Sdk-Checksum-Algorithm: "+algorithm).Header.Get(name)
		upload := "/box/k?uploadId=" + s.want("200", "POST /box/k?uploads", "", "X-Amz-Checksum-Algorithm: "+algorithm).all("UploadId")
		s.want("200", "PUT "+upload+"&partNumber=1", "hello")
		list := func(value string) string {
			return strings.Replace(partList(helloETag), "</Part>", fmt.Sprintf("<Checksum%s>%s</Checksum%[1]s></Part>", algorithm, value), 1)
		}
		s.want("400 InvalidPart", "POST "+upload, list(ofParts))
		s.equal(s.want("200", "POST "+upload, list(value)).all("Checksum"+algorithm), ofParts+"-1")
	}
}

func TestHealthNeedsNoKey(t *testing.T) {
	s := newSite(t, adminKey, 0)
	anyone := s.as("")
	live, ready := []string{"/healthz", "/minio/health/live"}, []string{"/readyz", "/minio/health/ready", "/minio/health/cluster"}
	s.want("200", "PUT /minio", "")
	s.want("200", "PUT /minio/health/live", "private")
	for _, path := range append(live, ready...) {
		anyone.want("200", "HEAD "+path, "")
		anyone.want("200", "GET "+path+"?verbose", "")
	}
	s.equal(anyone.want("200", "GET /minio/health/live", "").body+s.want("200", "GET /minio/health/live", "").body, "ok\nprivate")
	anyone.want("403 AccessDenied", "GET /healthz", "", "Host: box.test")
	s.want("200", "PUT /healthz", "", "X-Amz-Acl: public-read")
	s.equal(anyone.want("200", "GET /healthz", "").all("Name"), "healthz")
	s.want("204", "DELETE /healthz", "")

	for _, server := range s.Servers[:2] {
		server.Stop()
	}
	for _, path := range live {
		anyone.want("200", "GET "+path, "")
	}
	for _, path := range ready {
		anyone.want("503 ServiceUnavailable", "GET "+path, "")
	}
}

func TestABucketsOwnFolderMarkerDoesNotKeepIt(t *testing.T) {
	s := newSite(t, "", 0)
	s.Put("box/", []byte("not a marker"))
	s.want("409 BucketNotEmpty", "DELETE /box", "")
	s.want("200", "PUT /marked", "")
	s.Put("marked/", nil)
	s.want("200", "PUT /marked/k", "")
	s.want("409 BucketNotEmpty", "DELETE /marked", "")
	s.equal(fmt.Sprint(s.versionCount()), "3")
	s.want("204", "DELETE /marked/k", "")
	s.want("204", "DELETE /marked", "")
	s.equal(fmt.Sprint(s.versionCount()), "1")
}
