package s3_test

import (
	"fmt"
	"strings"
	"testing"

	"golang.org/x/text/encoding/unicode"
)

const future = "Fri, 01 Jan 2100 00:00:00 GMT"

// state is everything that a slip could destroy.
func (s site) state() string {
	s.t.Helper()
	return s.want("200", "GET /box?versions", "").body + s.want("200", "GET /box?uploads", "").body +
		s.want("200", "GET /box/k?tagging", "").body + s.want("200", "GET /box?tagging", "").body
}

func TestASlipChangesNothing(t *testing.T) {
	s := newSite(t, adminKey, 0)
	const tags = "<Tagging><TagSet><Tag><Key>a</Key><Value>1</Value></Tag></TagSet></Tagging>"
	s.want("204", "PUT /box?tagging", tags)
	s.want("200", "PUT /box/k", "hello", "X-Amz-Tagging: a=1")
	s.want("200", "PUT /box/other", "other")
	id := s.want("200", "POST /box/k?uploads", "").all("UploadId")
	s.want("200", "PUT /box/k?partNumber=1&uploadId="+id, "part")
	before := s.state()

	const source, batch = "X-Amz-Copy-Source: box/other", "<Delete><Object><Key>k</Key></Object></Delete>"
	refused := func(mentions, line, body string, headers ...string) {
		t.Helper()
		a := s.want("400 InvalidArgument", line, body, headers...)
		if !strings.Contains(strings.ToLower(a.all("Message")), strings.ToLower(mentions)) {
			t.Errorf("%s with %q: %q does not mention %q", line, headers, a.all("Message"), mentions)
		}
	}
	for _, query := range []string{
		"versionid=7", "VersionId=7", "version=7", "version-id=7", "version_id=7", "verisonId=7", "amp%3BversionId=7", "x-amz-version-id=7", "v=7",
		"uploadid=abc", "UploadId=abc", "partNumber=1", "versionId=", "versionId=7&versionId=null", "uploadId=", "uploadId=a&uploadId=" + id,
		"uploadId=" + id + "&partNumber=1", "If-Match=other", "Tagging=1", "tagging&versionid=7", "x-id=DeleteObject%3FversionId%3D7", "x-id=AbortMultipartUpload",
		"x-id=DeleteObjectTagging", "x-id=DeleteObject%3Ftagging", "x-amz-tagging", "x-versionId=7",
	} {
		refused("", "DELETE /box/k?"+query, "")
	}
	refused("versionId", "DELETE /box/k?versionid=7", "")
	for _, query := range []string{
		"uploadid=" + id + "&partnumber=1", "partNumber=1", "versionId=1", "Tagging=1", "x-id=UploadPart", "x-id=CopyObject", "if-none-match=*",
		"x-amz-copy-source=box/other", "uploadId=" + id + "&partNumber=1&partNumber=2", "uploadId=" + id + "&partNumber=", "x-id=PutObjectAcl",
	} {
		refused("", "PUT /box/k?"+query, "")
	}
	for _, line := range []string{"DELETE /box?tagging&key=a", "DELETE /box/?versionId=1", "DELETE /box/?x-id=DeleteObject", "POST /box?delete&versionId=1"} {
		refused("", line, batch)
	}

	complete := partList(`"f4c9385f1902f7334b00b9b4ecd164de"`)
	for _, header := range []string{
		"If-Match: ", "If-None-Match: ", `If-None-Match: ""`, "If-Match: ,", "If-Unmodified-Since: ", "If-Unmodified-Since: yesterday",
		"If-Modified-Since: " + future, "If-Range: " + helloETag, "If-Matches: other", "If-Non-Match: *", "If_none_match: *", "Ifmatch: other",
		"X-Amz-If-Match: other", "Id-Match: other", "Range: bytes=0-1", "X-Amz-Upload-Id: abc", "X-Amz-Copy-Source-If-Match: other",
		"X-Amz-Copy-Sorce: box/other", "X-Amz-Copysource: box/other", "X-Amz-Copy-Source: ", "X-Amz-Copy-Source-Range: bytes=0-1",
		"X-Goog-Copy-Source: box/other", "X-Amz-Source: box/other", "X-Amz-Rename-Source: box/other",
		"If-None-Match: '*'", `If-None-Match: \*`, "If-None-Match: %2A", "If-None-Match: a.txt b.txt", "If-None-Match: True", "If-None-Match: undefined",
	} {
		name, _, _ := strings.Cut(header, ":")
		refused(name, "DELETE /box/k", "", header)
		refused(name, "PUT /box/k", "new", header)
		refused(name, "DELETE /box/k?tagging", "", header)
		refused(name, "POST /box/k?uploadId="+id, complete, header)
	}
	for _, name := range []string{"X-Amz-Version-Id", "Versionid", "X-Version-Id", "Version", "Object-Version"} {
		refused(name, "DELETE /box/k", "", name+": 7")
		refused(name, "DELETE /box/k?tagging", "", name+": 7")
	}
	refused("would empty", "PUT /box/k", "", "X-Amz-Metadata-Directive: REPLACE")
	refused("filter", "PUT /box?lifecycle&filter=tmp/", lifecycle(""))
	s.want("501 NotImplemented", "PUT /box/k?LegalHold=ON", "<LegalHold/>")
	s.want("412 PreconditionFailed", "PUT /box/k", "new", "If-None-Match: "+strings.TrimSuffix(helloETag, `"`)+`-gzip"`)
	refused("twice", "PUT /box/k", "new", "If-Unmodified-Since: "+future, "If-Unmodified-Since: Sat, 01 Jan 2000 00:00:00 GMT")
	refused("empty", "PUT /box/k", "new", "If-Match: "+helloETag, "If-Match: ")
	refused("twice", "PUT /box/k", "", source, "X-Amz-Copy-Source: box/k")
	refused("twice", "PUT /box/k", "", source, "X-Amz-Metadata-Directive: REPLACE", "X-Amz-Metadata-Directive: COPY")
	refused("empty", "PUT /box/k", "", source, "X-Amz-Copy-Source-If-Match: ")
	refused("date", "PUT /box/k", "", source, "X-Amz-Copy-Source-If-Modified-Since: soon")
	refused("empty", "PUT /box/k?partNumber=1&uploadId="+id, "", source, "X-Amz-Copy-Source-Range: ")
	refused("versionId", "PUT /box/k", "", source+"?versionId=null&versionId=7")
	refused("versionId", "PUT /box/k", "", source+"?versionid=7")
	for _, line := range []string{"POST /box?delete", "DELETE /box", "DELETE /box?tagging", "DELETE /box/k?uploadId=" + id, "PUT /box/k?partNumber=1&uploadId=" + id} {
		refused("no conditions", line, batch, "If-Match: other")
	}
	s.want("412 PreconditionFailed", "PUT /box/k", "new", `If-None-Match: "*"`)
	s.want("400 InvalidRequest", "DELETE /box/k", "versionId=7")
	s.want("400 MalformedXML", "PUT /box/k?tagging", "<Tagging/>")

	const framed = "5\r\nhello\r\n0\r\n\r\n"
	for _, header := range []string{"Content-Encoding: aws-chunked", "Content-Encoding: gzip, AWS-Chunked", "X-Amz-Decoded-Content-Length: 5"} {
		s.want("400 InvalidRequest", "PUT /box/k", framed, header)
		s.want("400 InvalidRequest", "PUT /box/k?partNumber=1&uploadId="+id, framed, header, "X-Amz-Content-Sha256: UNSIGNED-PAYLOAD")
	}
	for element, code := range map[string]string{"<VersionId/>": "InvalidArgument", "<ETag> </ETag>": "InvalidArgument", "<Size/>": "NotImplemented"} {
		s.equal(s.want("200", "POST /box?delete", strings.Replace(batch, "</Key>", "</Key>"+element, 1)).all("Code"), code)
	}
	for _, object := range []string{
		"<Object><Key>other</Key><Key>k</Key></Object>", `<Object VersionId="7"><Key>k</Key></Object>`, "<Object><Key>k<VersionId>7</VersionId></Key></Object>",
		"<Object><Key>k</Key>7</Object>", "<Object><Key>k</Key><VersionId>7</VersionId><VersionId>null</VersionId></Object>",
	} {
		s.want("400 MalformedXML", "POST /box?delete", "<Delete>"+object+"</Delete>")
	}
	s.equal(s.state(), before)

	s.want("200", "PUT /box/k?x-id=PutObject&t=1", "hello", "If-Match: other", "If-Match: "+helloETag, "X-Amz-Meta-If-Match: kept")
	s.want("200", "GET /box/k?versionid=7&partnumber=", "", "If-Modified-Since: ")
	s.want("204", "DELETE /box/k?x-id=DeleteObject&_=1700000000&x-trace=a", "")
	s.want("404 NoSuchKey", "GET /box/k", "")
}

func TestOtherProgramsOwnWordsAreNoSlips(t *testing.T) {
	s := newSite(t, "", 0)
	headers := []string{"X-Session-Id: 1", "X-Version: 2", "X-Uploader: me", "X-Upload-Id: 3", "X-Source: app", "X-Amz-Meta-Copy-Source: a", "X-Request-Id: 4"}
	s.want("200", "PUT /box/k?session=1&key=2&prefix=3&uploader=4&x-key=5&x-version=6", "hello", headers...)
	s.want("200", "PUT /box/k", "hello", "X-Amz-Version-Id: null", "X-Amz-Metadata-Directive: REPLACE")
	s.want("200", "PUT /box/copy", "", "X-Amz-Version-Id: null", "X-Amz-Copy-Source: box/k")
	s.post("204", map[string]string{"key": "k", "range": "all", "upload_id": "1", "version": "2", "source": "camera"}, "hello")
	s.want("204", "DELETE /box/k?x-key=1&x-session=2&x-version=3", "", headers...)
}

func TestALowerBoundOfZeroLeavesOutOnlyEmptyObjects(t *testing.T) {
	s := newSite(t, "", 0)
	s.want("200", "PUT /box?lifecycle", lifecycle("<Filter><And><ObjectSizeGreaterThan>0</ObjectSizeGreaterThan><Prefix>k</Prefix></And></Filter>"+
		"<AbortIncompleteMultipartUpload><DaysAfterInitiation>1</DaysAfterInitiation></AbortIncompleteMultipartUpload>"))
	s.equal(s.want("200", "GET /box?lifecycle", "").all("ObjectSizeGreaterThan"), "0")
	for body, expires := range map[string]bool{"": false, "1": true, "22": true} {
		if header := s.want("200", "PUT /box/k", body).Header.Get("X-Amz-Expiration"); (header != "") != expires {
			t.Errorf("an object of %d bytes has the expiration %q", len(body), header)
		}
	}
}

func TestAFormTakesNoConditionInAField(t *testing.T) {
	s := newSite(t, "", 0)
	s.want("200", "PUT /box/k", "hello")
	s.post("400 InvalidArgument", map[string]string{"key": "k", "If-None-Match": "*"}, "new")
	s.post("400 InvalidArgument", map[string]string{"key": "k", "x-amz-copy-source": "box/other"}, "")
	s.post("412 PreconditionFailed", map[string]string{"key": "k"}, "new", "If-None-Match: *")
	s.equal(s.want("200", "GET /box/k", "").body, "hello")
}

func lifecycle(filter string) string {
	return "<LifecycleConfiguration><Rule><ID>r</ID><Status>Enabled</Status><Expiration><Days>1</Days></Expiration>" + filter + "</Rule></LifecycleConfiguration>"
}

func TestASlipInALifecycleRuleIsRefused(t *testing.T) {
	s := newSite(t, "", 0)
	for filter, mentions := range map[string]string{
		"<Filter>tmp/</Filter>":                                     "tmp/",
		`<Filter Prefix="tmp/"/>`:                                   "attributes",
		"<Filter><Prefix>tmp/</Prefix><Prefix/></Filter>":           "twice",
		"<Prefix>tmp/</Prefix><Prefix></Prefix>":                    "twice",
		"<Filter><Prefix>tmp/</Prefix></Filter><Filter/>":           "twice",
		"<Filter><Prefix>tmp/</Prefix></Filter><Prefix/>":           "not both",
		"<Filter><Prefix><Value>tmp/</Value></Prefix></Filter>":     "only text",
		"<Filter><prefix>tmp/</prefix></Filter>":                    "Prefix",
		"<Filter><And>tmp/</And></Filter>":                          "tmp/",
		`<Filter xmlns:s3="x" s3:Prefix="tmp/"/>`:                   "attributes",
		"<Filter><And/></Filter>":                                   "at least one",
		"<Filter><And><And><Prefix>a</Prefix></And></And></Filter>": "And",
		"<Filter><ObjectSizeGreaterThan/></Filter>":                 "empty",
		"<Filter/>tmp/":                                    "tmp/",
		"<Filter/><Status>Disabled</Status>":               "twice",
		"<Filter/><Expiration><Days>9</Days></Expiration>": "twice",
		"<NoncurrentVersionExpiration><NoncurrentDays>1</NoncurrentDays><NewerNoncurrentVersions/></NoncurrentVersionExpiration>": "empty",
	} {
		if message := s.want("400 MalformedXML", "PUT /box?lifecycle", lifecycle(filter)).all("Message"); !strings.Contains(message, mentions) {
			t.Errorf("%s: %q does not mention %q", filter, message, mentions)
		}
	}
	s.want("400 MalformedXML", "PUT /box?lifecycle", strings.Replace(lifecycle(""), "<Days>", "<Date/><Days>", 1))
	s.want("404 NoSuchLifecycleConfiguration", "GET /box?lifecycle", "")
}

func TestXMLAsEditorsSaveIt(t *testing.T) {
	s := newSite(t, "", 0)
	plain := lifecycle("<Filter><Prefix>Köln/</Prefix></Filter>")
	declared := func(encoding string) string { return fmt.Sprintf(`<?xml version="1.0" encoding=%q?>`, encoding) }
	wide := func(order unicode.Endianness, text string) string {
		encoded, err := unicode.UTF16(order, unicode.UseBOM).NewEncoder().String(text)
		s.must(err)
		return encoded
	}
	latin := strings.Replace(plain, "ö", "\xf6", 1)
	for _, body := range []string{
		plain, "\uFEFF" + plain, "\r\n" + declared("utf-8") + strings.ReplaceAll(plain, "><", ">\r\n\t<") + "<!-- done -->\r\n",
		declared("utf-16") + plain, wide(unicode.LittleEndian, declared("UTF-16")+plain), wide(unicode.BigEndian, plain),
		declared("ISO-8859-1") + latin, declared("windows-1252") + latin, "\uFEFF" + declared("ISO-8859-1") + plain,
		strings.Replace(plain, "Köln/", "<![CDATA[Köln/]]>", 1), strings.Replace(plain, "<Days>1", "<Days> 1\n", 1),
		strings.Replace(plain, "Configuration>", `Configuration xmlns="http://s3.amazonaws.com/doc/2006-03-01/" xmlns:xsi="x" xsi:schemaLocation="y">`, 1),
	} {
		s.want("200", "PUT /box?lifecycle", body)
		s.equal(s.want("200", "GET /box?lifecycle", "").all("Days|Prefix"), "1 Köln/")
		s.want("204", "DELETE /box?lifecycle", "")
	}
	for _, body := range []string{latin, declared("Shift_JIS") + plain} {
		if message := s.want("400 MalformedXML", "PUT /box?lifecycle", body).all("Message"); !strings.Contains(message, "UTF-8") {
			t.Errorf("%q does not name the cause", message)
		}
	}
}
