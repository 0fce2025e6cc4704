package s3clients

import (
	"bytes"
	"regexp"
	"strings"
	"testing"

	"hexad/test/harness"
)

func TestRepliesFollowThePublishedModel(t *testing.T) {
	t.Parallel()
	m := loadModel(t)
	store := harness.Serve(t, &programs, harness.Options{S3: true})
	must(t, store.Start(t.Context()))
	front := harness.Client{URL: "http://" + store.API[0].S3Address, HTTP: store.API[0].HTTP}
	// send checks the reply as one to this operation, if one is named.
	send := func(operation, request, body string, headers ...string) harness.Answer {
		t.Helper()
		method, target, _ := strings.Cut(request, " ")
		answer, err := front.Do(t.Context(), method, target, []byte(body), headers...)
		if err != nil || answer.Status >= 300 {
			t.Fatalf("%s: %v, %v", request, answer, err)
		}
		if operation != "" {
			for _, fault := range m.faults(operation, answer.Body) {
				t.Errorf("%s: %s", request, fault)
			}
		}
		return answer
	}

	const tag = "<Tag><Key>a</Key><Value></Value></Tag>"
	send("", "PUT /box", "<CreateBucketConfiguration><LocationConstraint>eu-west-1</LocationConstraint></CreateBucketConfiguration>", "X-Amz-Acl", "public-read")
	send("", "PUT /other", "")
	send("", "PUT /box?versioning", "<VersioningConfiguration><MfaDelete>Disabled</MfaDelete><Status>Enabled</Status></VersioningConfiguration>")
	send("", "PUT /box?tagging", "<Tagging><TagSet>"+tag+"</TagSet></Tagging>")
	send("", "PUT /box?cors", `<CORSConfiguration><CORSRule><MaxAgeSeconds>1</MaxAgeSeconds><ExposeHeader>ETag</ExposeHeader><AllowedOrigin>*</AllowedOrigin>
		<AllowedMethod>GET</AllowedMethod><AllowedHeader>*</AllowedHeader><ID>a</ID></CORSRule></CORSConfiguration>`)
	send("", "PUT /box?lifecycle", `<LifecycleConfiguration><Rule><Status>Enabled</Status><Prefix>a</Prefix><AbortIncompleteMultipartUpload>
		<DaysAfterInitiation>1</DaysAfterInitiation></AbortIncompleteMultipartUpload><Expiration><Date>2100-01-01T00:00:00Z</Date></Expiration></Rule>
		<Rule><Status>Disabled</Status><Filter><And><ObjectSizeLessThan>9</ObjectSizeLessThan>`+tag+`<Prefix>b</Prefix></And></Filter><NoncurrentVersionExpiration>
		<NewerNoncurrentVersions>1</NewerNoncurrentVersions><NoncurrentDays>1</NoncurrentDays></NoncurrentVersionExpiration></Rule></LifecycleConfiguration>`)
	for _, key := range []string{"a", "b/1", "c", "c", "d", "e", "f"} {
		send("", "PUT /box/"+key, key, "X-Amz-Sdk-Checksum-Algorithm", "XXHASH3", "X-Amz-Storage-Class", "STANDARD_IA")
		send("", "POST /box/"+key+"?uploads", "", "X-Amz-Checksum-Algorithm", "CRC32")
	}
	send("CopyObject", "PUT /box/copy", "", "X-Amz-Copy-Source", "box/a", "X-Amz-Tagging-Directive", "REPLACE", "X-Amz-Tagging", "a=1")
	send("DeleteObjects", "POST /box?delete", "<Delete><Object><Key>a</Key><ETag>other</ETag></Object><Object><Key>d</Key></Object></Delete>")

	created := send("CreateMultipartUpload", "POST /box/parts?uploads", "", "X-Amz-Checksum-Algorithm", "SHA512")
	upload := "/box/parts?uploadId=" + string(regexp.MustCompile(`<UploadId>(\w+)`).FindSubmatch(created.Body)[1])
	etag := regexp.MustCompile(`<ETag>.*</ETag>`).Find(send("UploadPartCopy", "PUT "+upload+"&partNumber=1", "", "X-Amz-Copy-Source", "box/a").Body)
	send("ListParts", "GET "+upload, "")
	send("CompleteMultipartUpload", "POST "+upload, "<CompleteMultipartUpload><Part><PartNumber>1</PartNumber>"+string(etag)+"</Part></CompleteMultipartUpload>")
	send("GetObjectAttributes", "GET /box/parts?attributes", "", "X-Amz-Object-Attributes", "ETag,Checksum,ObjectParts,StorageClass,ObjectSize")

	for _, read := range [][2]string{
		{"ListBuckets", "/?max-buckets=1&prefix="}, {"GetBucketLocation", "/box?location"}, {"GetBucketVersioning", "/box?versioning"},
		{"GetBucketAcl", "/box?acl"}, {"GetBucketCors", "/box?cors"}, {"GetBucketLifecycleConfiguration", "/box?lifecycle"}, {"GetBucketTagging", "/box?tagging"},
		{"GetObjectAcl", "/box/a?acl"}, {"GetObjectTagging", "/box/a?tagging"}, {"GetObjectTagging", "/box/copy?tagging"},
	} {
		send(read[0], "GET "+read[1], "")
	}
	for operation, query := range map[string]string{
		"ListObjects": "marker=0", "ListObjectsV2": "list-type=2&fetch-owner=true&start-after=0&continuation-token=MA",
		"ListObjectVersions": "versions", "ListMultipartUploads": "uploads",
	} {
		for _, page := range []string{"/other?", "/box?", "/box?delimiter=/&encoding-type=url&max-keys=3&max-uploads=3&"} {
			send(operation, "GET "+page+query, "")
		}
	}

	// Each kind of fault is found.
	listing, grants := send("", "GET /box?list-type=2", "").Body, send("", "GET /box?acl", "").Body
	for _, c := range []struct {
		operation string
		reply     []byte
		old, new  string
	}{
		{"ListObjectsV2", listing, "<Contents>", `<Contents xmlns="">`},
		{"ListObjectsV2", listing, "</KeyCount>", "</KeyCount><Delimiter>/</Delimiter>"},
		{"ListObjectsV2", listing, "</KeyCount>", "</KeyCount><Invented/>"},
		{"ListObjectsV2", listing, ".000Z", ""},
		{"GetBucketAcl", grants, "xsi:type", "xsi:kind"},
	} {
		if m.faults(c.operation, bytes.Replace(c.reply, []byte(c.old), []byte(c.new), 1)) == nil {
			t.Errorf("%q in place of %q passes", c.new, c.old)
		}
	}
}
