package s3_test

import (
	"bufio"
	"fmt"
	"io"
	"net"
	"net/http"
	"strings"
	"testing"

	"hexad/lib/object"
	"hexad/lib/object/objecttest"
)

func TestBadWritesStoreNothing(t *testing.T) {
	s := newSite(t, adminKey, 0)
	const chunks, trailer = "X-Amz-Content-Sha256: STREAMING-UNSIGNED-PAYLOAD-TRAILER", "X-Amz-Trailer: x-amz-checksum-crc32"
	const chunked = "5\r\nhello\r\n0\r\nx-amz-checksum-crc32:" + helloCRC + "\r\n\r\n"
	large := string(objecttest.Random(1, 3<<20))
	for _, c := range [][]string{
		{"400 BadDigest", "PUT /box/k", "hullo", "Content-MD5: " + helloMD5},
		{"400 BadDigest", "PUT /box/k", large, "Content-MD5: " + helloMD5},
		{"400 InvalidDigest", "PUT /box/k", "hello", "Content-MD5: short"},
		{"400 BadDigest", "PUT /box/k", "hello", "X-Amz-Checksum-Crc32c: " + helloCRC},
		{"400 BadDigest", "PUT /box/k", "hello", "X-Amz-Checksum-Sha256: " + helloMD5},
		{"400 InvalidRequest", "PUT /box/k", "hello", "X-Amz-Checksum-Crc32: " + helloCRC, "X-Amz-Checksum-Sha1: x"},
		{"400 XAmzContentSHA256Mismatch", "PUT /box/k", "hello", "X-Amz-Content-Sha256: " + strings.Repeat("1", 64)},
		{"400 XAmzContentSHA256Mismatch", "PUT /box/k", "hello", "X-Amz-Content-Sha256: " + strings.Repeat("0", 64)},
		{"400 InvalidArgument", "PUT /box/k", "hello", "X-Amz-Content-Sha256: STREAMING-OTHER"},
		{"400 BadDigest", "PUT /box/k", strings.Replace(chunked, "hello", "hullo", 1), chunks, trailer},
		{"400 IncompleteBody", "PUT /box/k", chunked, chunks, trailer, "X-Amz-Decoded-Content-Length: 4"},
		{"400 IncompleteBody", "PUT /box/k", chunked, chunks, trailer, "X-Amz-Decoded-Content-Length: 6"},
		{"400 IncompleteBody", "PUT /box/k", chunked[:10], chunks, trailer, "X-Amz-Decoded-Content-Length: 5"},
		{"400 MalformedTrailerError", "PUT /box/k", chunked[:13], chunks, trailer},
		{"403 SignatureDoesNotMatch", "PUT /box/k", "5;chunk-signature=00\r\nhello\r\n0;chunk-signature=00\r\n\r\n", "X-Amz-Content-Sha256: STREAMING-AWS4-HMAC-SHA256-PAYLOAD"},
		{"400 MetadataTooLarge", "PUT /box/k", "", "X-Amz-Meta-A: " + strings.Repeat("x", 9000)},
		{"400 InvalidTag", "PUT /box/k", "", "X-Amz-Tagging: a=1&a=2"},
		{"400 KeyTooLongError", "PUT /box/" + strings.Repeat("k", 1025), ""},
		{"400 InvalidURI", "PUT /box/%ff", ""},
		{"404 NoSuchBucket", "PUT /other/k", ""},
		{"400 InvalidArgument", "PUT /box/k?partNumber=1", ""},
		{"405 MethodNotAllowed", "PUT /box/k?uploads", ""},
		{"400 InvalidStorageClass", "PUT /box/k", "", "X-Amz-Storage-Class: GLACIER"},
		{"501 NotImplemented", "PUT /box/k", "", "X-Amz-Server-Side-Encryption: AES256"},
		{"501 NotImplemented", "POST /box/k?uploads", "", "X-Amz-Object-Lock-Mode: COMPLIANCE"},
		{"501 NotImplemented", "PUT /box/k", "", "X-Amz-Grant-Read: id=x"},
		{"501 NotImplemented", "PUT /box/k", "", "X-Amz-Acl: public-read"},
		{"501 NotImplemented", "PUT /box/k", "", "X-Amz-Checksum-Blake3: x"},
		{"501 NotImplemented", "PUT /box/k?retention", ""},
		{"501 NotImplemented", "PUT /box/k?inventedLater", ""},
		{"501 NotImplemented", "PUT /box?policy", "{}"},
		{"501 NotImplemented", "DELETE /box?inventedLater", ""},
	} {
		s.want(c[0], c[1], c[2], c[3:]...)
	}
	s.as("admin:wrong-secret").want("403 SignatureDoesNotMatch", "PUT /box/k", "hello")
	s.as("nobody:admin-secret").want("403 InvalidAccessKeyId", "PUT /box/k", "hello")
	if n, shards := s.versionCount(), s.Servers[0].Shards(); n != 0 || len(shards) != 0 {
		t.Errorf("%d versions and %d shards were stored", n, len(shards))
	}

	put := s.want("200", "PUT /box/k", chunked, chunks, trailer, "X-Amz-Decoded-Content-Length: 5", "Content-MD5: "+helloMD5, "Content-Encoding: aws-chunked")
	s.equal(put.Header.Get("ETag")+put.Header.Get("X-Amz-Checksum-Crc32"), helloETag+helloCRC)
	got := s.want("200", "GET /box/k", "")
	s.equal(got.body+got.Header.Get("Content-Encoding"), "hello")
}

func TestReads(t *testing.T) {
	s := newSite(t, "", 0)
	s.want("200", "PUT /box/k", "hello", "X-Amz-Checksum-Crc32: "+helloCRC, "Content-Type: image/svg+xml")
	const past = "Sat, 01 Jan 2000 00:00:00 GMT"
	for _, c := range [][]string{
		{"200", "hello" + helloCRC},
		{"206", "el", "Range: bytes=1-2"},
		{"206", "lo", "Range: bytes=-2"},
		{"206", "hello", "Range: bytes=-9"},
		{"206", "llo", "Range: bytes=2-99999999999999999999"},
		{"200", "hello" + helloCRC, "Range: bytes=3-1"},
		{"200", "hello" + helloCRC, "Range: bytes=1-2", `If-Range: "other"`},
		{"416 InvalidRange", "", "Range: bytes=5-"},
		{"416 InvalidRange", "", "Range: bytes=-0"},
		{"304", "", `If-None-Match: "other", W/` + helloETag},
		{"304", "", "If-Modified-Since: " + future},
		{"412 PreconditionFailed", "", `If-Match: "other"`},
		{"412 PreconditionFailed", "", "If-Unmodified-Since: " + past},
		{"200", "hello" + helloCRC, "If-Match: " + helloETag, "If-Unmodified-Since: " + past},
	} {
		if a := s.want(c[0], "GET /box/k", "", append(c[2:], "X-Amz-Checksum-Mode: ENABLED")...); a.StatusCode < 400 {
			s.equal(a.body+a.Header.Get("X-Amz-Checksum-Crc32"), c[1])
		}
	}
	for _, target := range []string{"/box/k", "/box/k?response-content-type=text/html"} {
		a := s.want("200", "GET "+target, "")
		s.equal(a.Header.Get("Content-Security-Policy")+" "+a.Header.Get("X-Content-Type-Options"), "sandbox nosniff")
	}
	s.want("400 InvalidArgument", "GET /box/k?response-content-type=a%0d%0aSet-Cookie:b", "")
	s.equal(s.want("200", "GET /k", "", "Host: box.s3.test:9000").body, "hello")
	s.equal(s.want("200", "GET /box/k", "", "Host: s3.test").body, "hello")
	s.want("404 NoSuchKey", "GET /box//k", "")
	s.want("404 NoSuchBucket", "GET /other/k", "")

	for _, server := range s.Servers[:3] {
		server.Stop()
	}
	s.equal(s.want("503 ServiceUnavailable", "GET /box/k", "").Header.Get("ETag"), "")
	s.want("503 ServiceUnavailable", "PUT /box/new", "other")
}

func TestVersionsAndTheNativeFace(t *testing.T) {
	s := newSite(t, "", 0)
	s.want("404 NoSuchKey", "PUT /box/k", "one", "If-Match: *")
	s.want("200", "PUT /box/k", "one")
	s.want("412 PreconditionFailed", "PUT /box/k", "two", "If-None-Match: *")
	s.equal(s.want("200", "PUT /box/k", "two").Header.Get("X-Amz-Version-Id"), "")
	s.setVersioning("Enabled")
	s.Put("box/k", []byte("three"))
	s.equal(s.want("204", "DELETE /box/k", "").Header.Get("X-Amz-Version-Id"), "4")
	s.equal(s.want("200", "GET /box?versions", "").all("VersionId|IsLatest"), "4 true 3 false null false")
	s.equal(s.want("404 NoSuchKey", "GET /box/k", "").Header.Get("X-Amz-Delete-Marker"), "true")
	s.want("405 MethodNotAllowed", "GET /box/k?versionId=4", "")
	s.want("404 NoSuchVersion", "GET /box/k?versionId=1", "")
	s.want("400 InvalidArgument", "DELETE /box/k?versionId=", "")
	s.equal(s.want("200", "GET /box/k?versionId=null", "").body, "two")
	s.want("409 BucketNotEmpty", "DELETE /box", "")
	s.equal(s.want("204", "DELETE /box/k?versionId=4", "").Header.Get("X-Amz-Delete-Marker"), "true")
	s.equal(s.want("200", "GET /box/k", "").body, "three")

	_, err := s.Store.SetCollection(t.Context(), "Native_One", func(*object.Rules, bool) error { return nil })
	s.must(err)
	s.equal(s.want("200", "GET /Native_One?versioning", "").all("Status"), "Enabled")
	s.want("200", "PUT /Native_One/k", "old")
	s.want("200", "PUT /Native_One/k", "new")
	old, err := s.Get("Native_One/k", 1)
	s.must(err)
	s.equal(string(old), "old")
}

func TestCopiesMoveNoBytes(t *testing.T) {
	s := newSite(t, "", 0)
	s.want("200", "PUT /box/a%20b+", "hello", "X-Amz-Meta-Kept: yes", "X-Amz-Tagging: t=1")
	const source = "X-Amz-Copy-Source: /box/a%20b%2B"
	s.want("200", "PUT /box/same", "", source, "X-Amz-Meta-Kept: no")
	s.want("200", "PUT /box/new", "", source, "X-Amz-Metadata-Directive: REPLACE", "X-Amz-Tagging-Directive: REPLACE", "X-Amz-Checksum-Algorithm: CRC32")
	same, changed := s.want("200", "GET /box/same", ""), s.want("200", "GET /box/new", "", "X-Amz-Checksum-Mode: ENABLED")
	s.equal(same.body+same.Header.Get("X-Amz-Meta-Kept")+same.Header.Get("X-Amz-Tagging-Count")+same.Header.Get("ETag"), "helloyes1"+helloETag)
	s.equal(changed.Header.Get("X-Amz-Meta-Kept")+changed.Header.Get("X-Amz-Tagging-Count")+changed.Header.Get("X-Amz-Checksum-Crc32"), helloCRC)
	s.want("400 InvalidRequest", "PUT /box/a%20b+", "", source)
	s.want("412 PreconditionFailed", "PUT /box/no", "", source, "X-Amz-Copy-Source-If-None-Match: "+helloETag)
	s.want("404 NoSuchKey", "PUT /box/no", "", source+"x")

	upload := "/box/parts?uploadId=" + s.want("200", "POST /box/parts?uploads", "").all("UploadId")
	s.want("400 InvalidArgument", "PUT "+upload+"&partNumber=1", "", source, "X-Amz-Copy-Source-Range: bytes=1-")
	s.want("200", "PUT "+upload+"&partNumber=1", "", source)
	s.want("200", "POST "+upload, partList(helloETag))
	s.equal(s.want("200", "GET /box/parts", "").body, "hello")
	s.equal(fmt.Sprint(len(s.Servers[0].Shards())), "1")
}

func partList(etags ...string) string {
	list := "<CompleteMultipartUpload>"
	for i, etag := range etags {
		list += fmt.Sprintf("<Part><PartNumber>%d</PartNumber><ETag>%s</ETag></Part>", i+1, etag)
	}
	return list + "</CompleteMultipartUpload>"
}

func TestMultipart(t *testing.T) {
	s := newSite(t, "", 0)
	s.want("200", "PUT /box/k", "replaced")
	s.want("400 InvalidRequest", "POST /box/k?uploads", "", "X-Amz-Checksum-Algorithm: SHA1", "X-Amz-Checksum-Type: FULL_OBJECT")
	upload := "/box/k?uploadId=" + s.want("200", "POST /box/k?uploads", "", "X-Amz-Checksum-Algorithm: CRC64NVME").all("UploadId")
	large := strings.Repeat("x", 5<<20)
	whole := s.want("200", "PUT /box/whole", large+"hello", "X-Amz-Sdk-Checksum-Algorithm: CRC64NVME").Header.Get("X-Amz-Checksum-Crc64nvme")
	etag := s.want("200", "PUT "+upload+"&partNumber=1", large).Header.Get("ETag")
	s.want("200", "PUT "+upload+"&partNumber=2", "hello")
	s.want("200", "PUT "+upload+"&partNumber=3", "", "X-Amz-Copy-Source: box/whole", fmt.Sprintf("X-Amz-Copy-Source-Range: bytes=%d-%d", 5<<20, 5<<20+4))
	s.want("400 InvalidArgument", "PUT "+upload+"&partNumber=10001", "")
	s.want("400 InvalidRequest", "PUT "+upload+"&partNumber=2", "hello", "X-Amz-Checksum-Crc32: "+helloCRC)
	s.equal(s.want("200", "GET "+upload+"&part-number-marker=1&max-parts=1", "").all("IsTruncated|PartNumber|Size"), "true 2 5")

	good := partList(etag, helloETag)
	s.want("400 InvalidPart", "POST "+upload, partList(helloETag))
	s.want("400 InvalidPartOrder", "POST "+upload, strings.Replace(good, ">2<", ">1<", 1))
	s.want("400 EntityTooSmall", "POST "+upload, partList(etag, helloETag, helloETag))
	s.want("400 MalformedXML", "POST "+upload, partList())
	s.want("400 BadDigest", "POST "+upload, good, "X-Amz-Checksum-Crc64nvme: AAAAAAAAAAA=")
	s.want("400 InvalidRequest", "POST "+upload, good, "X-Amz-Mp-Object-Size: 5")
	s.want("412 PreconditionFailed", "POST "+upload, good, "If-None-Match: *")
	s.want("404 NoSuchUpload", "POST "+strings.Replace(upload, "/k?", "/other?", 1), good)
	s.equal(s.want("200", "GET /box/k", "").body, "replaced")
	for range 2 {
		s.equal(s.want("200", "POST "+upload, good, "X-Amz-Checksum-Crc64nvme: "+whole).all("ChecksumCRC64NVME"), whole)
	}
	s.want("404 NoSuchUpload", "DELETE "+upload, "")
	s.equal(fmt.Sprint(s.versionCount()), "2")
	s.equal(s.want("200", "GET /box/k", "").body, large+"hello")
	part := s.want("206", "GET /box/k?partNumber=2", "")
	s.equal(part.body+part.Header.Get("X-Amz-Mp-Parts-Count"), "hello2")
	s.equal(s.want("200", "GET /box/k?attributes", "", "X-Amz-Object-Attributes: ObjectParts,ObjectSize").all("Size|ObjectSize"), "5242880 5 5242885")
}

func TestListings(t *testing.T) {
	s := newSite(t, "", 0)
	s.Put("box/", []byte("a name without a key"))
	for _, key := range []string{"a%01%3C", "b%20+", "d/1", "d/2", "e"} {
		s.want("200", "PUT /box/"+key, "")
		s.want("200", "POST /box/"+key+"?uploads", "")
	}
	s.equal(s.want("200", "GET /box?delimiter=/", "").all("Key|Prefix"), "a&#x1;&lt; b + e  d/")
	for listing, next := range map[string][2]string{
		"":            {"marker", "NextMarker"},
		"list-type=2": {"continuation-token", "NextContinuationToken"},
		"versions":    {"key-marker", "NextKeyMarker"},
		"uploads":     {"key-marker", "NextKeyMarker"},
	} {
		var entries []string
		for marker, more := "", "true"; more == "true" && len(entries) < 9; {
			page := s.want("200", "GET /box?delimiter=/&encoding-type=url&max-keys=1&max-uploads=1&"+listing+"&"+next[0]+"="+marker, "")
			entries, marker, more = append(entries, strings.TrimSpace(page.all("Key|Prefix"))), page.all(next[1]), page.all("IsTruncated")
		}
		s.equal(listing+": "+strings.Join(entries, " "), listing+": a%01%3C b%20%2B d/ e")
	}
	for _, query := range []string{"max-keys=-1", "encoding-type=x", "prefix=%ff", "list-type=2&continuation-token=!", "versions&version-id-marker=1"} {
		s.want("400 InvalidArgument", "GET /box?"+query, "")
	}
}

func TestBadXMLDeletesNothing(t *testing.T) {
	s := newSite(t, adminKey, 0)
	s.want("200", "PUT /box/k", "hello")
	const one = "<Object><Key>k</Key></Object>"
	for _, body := range []string{
		"", "<Delete/>", "<Delete>" + one, "<Other>" + one + "</Other>", "<Delete>" + one + "</Delete><Delete/>",
		"<Delete>" + strings.Repeat(one, 1001) + "</Delete>",
		"<Delete><Object><Key>k</Key><VersionID>7</VersionID></Object></Delete>",
		"<Delete><Object><Key>k" + strings.Repeat("<a>", 17) + strings.Repeat("</a>", 17) + "</Key></Object></Delete>",
		"<Delete><Object><Key>k" + strings.Repeat("<a/>", 60_000) + "</Key></Object></Delete>",
		"<Delete " + strings.Repeat(`a="" `, 20_000) + ">" + one + "</Delete>",
		`<!DOCTYPE Delete [<!ENTITY e "k">]><Delete>` + one + "</Delete>",
	} {
		s.want("400 MalformedXML", "POST /box?delete", body)
	}
	good := "<Delete>" + one + "</Delete>"
	s.want("400 BadDigest", "POST /box?delete", good, "Content-MD5: "+helloMD5)
	s.want("400 XAmzContentSHA256Mismatch", "POST /box?delete", good, "X-Amz-Content-Sha256: "+strings.Repeat("1", 64))
	s.want("400 MaxMessageLengthExceeded", "PUT /box?cors", strings.Repeat(" ", 65<<10))
	unsized := s.request("PUT /box?cors", strings.Repeat(" ", 65<<10))
	unsized.Header.Del("Authorization")
	unsized.ContentLength = -1
	s.must(signer().SignHTTP(t.Context(), s.credentials(), unsized, unsized.Header.Get("X-Amz-Content-Sha256"), "s3", "us-east-1", s.Store.Now()))
	s.check("400 MaxMessageLengthExceeded", unsized)
	s.equal(s.want("200", "POST /box?delete", "<Delete><Object><Key>k</Key><ETag>other</ETag></Object></Delete>").all("Code"), "PreconditionFailed")
	s.want("200", "GET /box/k", "")
	s.equal(s.want("200", "POST /box?delete", good).all("Key|Code"), "k")
	s.want("204", "DELETE /box", "")
}

func TestContinueAndSlowDown(t *testing.T) {
	s := newSite(t, "", 1)
	connection, err := net.Dial("tcp", s.server.Listener.Addr().String())
	s.must(err)
	defer connection.Close()
	answers := bufio.NewReader(connection)
	exchange := func(sent string, statuses ...string) {
		_, err := io.WriteString(connection, sent)
		s.must(err)
		for _, status := range statuses {
			response, err := http.ReadResponse(answers, nil)
			s.must(err)
			_, _ = io.Copy(io.Discard, response.Body)
			s.equal(response.Status[:3], status)
		}
	}
	const put = "PUT /box/k HTTP/1.1\r\nHost: localhost\r\n"
	exchange(put+"\r\n", "411")
	exchange(put+"Expect: 100-continue\r\nContent-Length: 0\r\n\r\n", "100", "200")
	exchange(put+"Expect: 100-continue\r\nContent-Length: 5\r\n\r\n", "100")
	s.equal(s.want("503 SlowDown", "GET /box/k", "").Header.Get("Retry-After"), "1")
	exchange("hello", "200")
}

func TestWhatNarrowsAWriteIsNotIgnored(t *testing.T) {
	s := newSite(t, "", 0)
	s.want("200", "PUT /box/k", "hello", "X-Amz-Tagging: a=1")
	s.want("501 NotImplemented", "PUT /box/k", "lo", "Content-Range: bytes 3-4/5")
	s.want("400 InvalidArgument", "PUT /box/copy", "", "X-Amz-Copy-Source: box/k", "X-Amz-Copy-Source-Range: bytes=0-1")
	s.want("412 PreconditionFailed", "POST /box/k?uploads", "", "If-None-Match: *")
	s.want("200", "POST /box/new?uploads", "", "If-None-Match: *")
	s.want("412 PreconditionFailed", "DELETE /box/k?tagging", "", `If-Match: "other"`)
	s.equal(s.want("200", "GET /box/k", "").body+s.want("200", "GET /box/k?tagging", "").all("Value"), "hello1")
	s.want("204", "DELETE /box/k?tagging", "", "If-Match: "+helloETag)
}
