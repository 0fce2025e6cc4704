package release

import (
	"crypto/hmac"
	"crypto/md5"
	"crypto/sha1"
	"encoding/base64"
	"fmt"
	"net/http"
	"net/url"
	"strings"
	"testing"

	"github.com/aws/aws-sdk-go-v2/service/s3"

	"hexad/lib/content"
)

const (
	versioningOn = `<VersioningConfiguration><Status>Enabled</Status></VersioningConfiguration>`
	tagging      = `<Tagging><TagSet><Tag><Key>team</Key><Value>a</Value></Tag></TagSet></Tagging>`
	corsRules    = `<CORSConfiguration><CORSRule><AllowedOrigin>https://app.example</AllowedOrigin><AllowedMethod>GET</AllowedMethod>` +
		`<AllowedHeader>*</AllowedHeader><ExposeHeader>ETag</ExposeHeader><MaxAgeSeconds>60</MaxAgeSeconds></CORSRule></CORSConfiguration>`
	lifecycleRules = `<LifecycleConfiguration><Rule><ID>old</ID><Status>Enabled</Status><Filter><Prefix>logs/</Prefix></Filter>` +
		`<Expiration><Days>30</Days></Expiration><NoncurrentVersionExpiration><NoncurrentDays>7</NoncurrentDays></NoncurrentVersionExpiration>` +
		`<AbortIncompleteMultipartUpload><DaysAfterInitiation>2</DaysAfterInitiation></AbortIncompleteMultipartUpload></Rule></LifecycleConfiguration>`

	smallestPart = 5 << 20
)

func TestS3Operations(t *testing.T) {
	t.Parallel()
	compareVisits(t, func(v visit, e edition) {
		v.put("box/native", "written natively", "X-Meta-City", "Dhaka")
		v = v.throughS3()
		v.served = nil
		for _, part := range []func(visit){configureBucket, readBucket, visitS3Objects, visitMultipart, visitS3Listings, visitS3Signatures, visitS3Removals} {
			part(v)
		}
		if e.name == "released" {
			v.wantS3Served(e)
		}
	})
}

func configureBucket(v visit) {
	v.send(200, "PUT /box", "")
	v.send(200, "PUT /box?versioning", versioningOn)
	v.send(200, "PUT /box?acl", "", "X-Amz-Acl", "public-read")
	v.send(200, "PUT /box?cors", corsRules)
	v.send(200, "PUT /box?lifecycle", lifecycleRules)
	v.send(204, "PUT /box?tagging", tagging)
}

func readBucket(v visit) {
	v.send(200, "GET /", "")
	v.send(200, "HEAD /box", "")
	for _, setting := range []string{"location", "versioning", "acl", "cors", "lifecycle", "tagging"} {
		v.send(200, "GET /box?"+setting, "")
	}
	v.as("").send(200, "OPTIONS /box/native", "", "Origin", "https://app.example", "Access-Control-Request-Method", "GET")
	v.as("").send(200, "GET /box/native", "", "Origin", "https://app.example")
	// A client may have kept the ETag that the release gave it.
	v.send(200, "GET /box/native", "", "If-Match", `"`+content.Sum([]byte("written natively")).Hex()+`"`)
}

const allAttributes = "ETag,Checksum,ObjectParts,StorageClass,ObjectSize"

func visitS3Objects(v visit) {
	sum := md5.Sum([]byte("first"))
	v.send(200, "PUT /box/a", "first", "Content-Md5", base64.StdEncoding.EncodeToString(sum[:]), "If-None-Match", "*", "X-Amz-Storage-Class", "STANDARD")
	tag := v.send(200, "PUT /box/a", "second", "Content-Type", "text/plain", "Cache-Control", "max-age=5", "X-Amz-Meta-City", "Dhaka",
		"X-Amz-Tagging", "colour=red", "X-Amz-Checksum-Sha256", content.Sum([]byte("second")).String()).Header.Get("ETag")
	v.send(200, "GET /box/a", "", "X-Amz-Checksum-Mode", "ENABLED")
	v.send(200, "HEAD /box/a?versionId=1", "")
	v.send(200, "GET /box/a?response-content-type=a%2Fb&response-content-disposition=inline", "")
	v.send(206, "GET /box/a", "", "Range", "bytes=1-3", "If-Match", tag)
	v.send(304, "GET /box/a", "", "If-None-Match", tag)
	v.send(200, "GET /box/a?attributes", "", "X-Amz-Object-Attributes", allAttributes)
	v.send(200, "PUT /box/a?acl", "", "X-Amz-Acl", "public-read")
	v.send(200, "GET /box/a?acl", "")
	v.send(200, "PUT /box/a?tagging", tagging)
	v.send(200, "GET /box/a?tagging", "")
	v.send(200, "PUT /box/dir/copy", "", "X-Amz-Copy-Source", "/box/a?versionId=1")
	v.send(200, "PUT /box/logs/copy", "", "X-Amz-Copy-Source", "/box/native", "X-Amz-Metadata-Directive", "REPLACE", "X-Amz-Meta-New", "yes")
	v.send(200, "HEAD /box/logs/copy", "")

	v.send(400, "PUT /box/a", "third", "Content-Md5", base64.StdEncoding.EncodeToString(sum[:]))
	v.as("").send(403, "PUT /box/a", "third")
	v.as("admin:not-the-secret").send(403, "GET /box/a", "")
	v.send(404, "GET /box/absent", "")
	v.send(404, "GET /absent/a", "")
	v.send(409, "DELETE /box", "")
	v.send(412, "PUT /box/a", "third", "If-None-Match", "*")
	v.send(416, "GET /box/a", "", "Range", "bytes=100-")
}

// beginMultipart learns {upload}, and sends the first parts. It returns their ETags.
func (v visit) beginMultipart(path string, parts ...string) (tags []string) {
	v.t.Helper()
	v.learn("upload", "<UploadId>(.+)</UploadId>", v.text(200, "POST "+path+"?uploads", "", "X-Amz-Meta-Sent", "in parts"))
	for i, part := range parts {
		tags = append(tags, v.sendPart(path, i+1, part))
	}
	return tags
}

func (v visit) sendPart(path string, number int, part string) (tag string) {
	v.t.Helper()
	return v.send(200, fmt.Sprintf("PUT %s?uploadId={upload}&partNumber=%d", path, number), part).Header.Get("ETag")
}

func (v visit) completeMultipart(path string, tags ...string) {
	v.t.Helper()
	var list strings.Builder
	for i, tag := range tags {
		fmt.Fprintf(&list, "<Part><PartNumber>%d</PartNumber><ETag>%s</ETag></Part>", i+1, tag)
	}
	v.send(200, "POST "+path+"?uploadId={upload}", "<CompleteMultipartUpload>"+list.String()+"</CompleteMultipartUpload>")
}

func visitMultipart(v visit) {
	v.beginMultipart("/box/dropped")
	v.send(204, "DELETE /box/dropped?uploadId={upload}", "")
	v.send(404, "GET /box/dropped?uploadId={upload}", "")
	v.values["{dropped}"] = v.values["{upload}"]

	tags := v.beginMultipart("/box/parts", random(1, smallestPart))
	v.send(200, "PUT /box/parts?uploadId={upload}&partNumber=2", "", "X-Amz-Copy-Source", "/box/a", "X-Amz-Copy-Source-Range", "bytes=0-2")
	v.send(200, "GET /box/parts?uploadId={upload}&max-parts=1", "")
	v.send(200, "GET /box?uploads&prefix=p", "")
	v.completeMultipart("/box/parts", tags[0], fmt.Sprintf(`"%x"`, md5.Sum([]byte("sec"))))
	v.send(206, "GET /box/parts?partNumber=2", "")
	v.send(200, "GET /box/parts?attributes", "", "X-Amz-Object-Attributes", allAttributes)
	native := v
	native.s3 = false
	native.send(200, "HEAD /objects/box/parts", "")
}

func visitS3Listings(v visit) {
	v.send(200, "GET /box?delimiter=%2F&marker=a&max-keys=2", "")
	v.learn("next", "<NextContinuationToken>(.+)</NextContinuationToken>", v.text(200, "GET /box?list-type=2&max-keys=2&fetch-owner=true", ""))
	v.send(200, "GET /box?list-type=2&encoding-type=url&continuation-token={next}", "")
	v.send(200, "GET /box?list-type=2&prefix=dir%2F&start-after=a", "")
	v.send(204, "DELETE /box/dir/copy", "")
	v.send(404, "GET /box/dir/copy", "")
	v.send(200, "GET /box?versions&key-marker=a&version-id-marker=2&max-keys=4", "")
}

// presign learns {presigned} and {presigned2}, which read an object with
// signatures of Version 4 and 2.
func (v visit) presign(bucket, key string) {
	signed, err := s3.NewPresignClient(v.server.S3(v.server.S3Address)).PresignGetObject(v.t.Context(), &s3.GetObjectInput{Bucket: &bucket, Key: &key})
	check(v.t, err)
	v.learn("presigned", "^http://[^/]+(.+)", signed.URL)
	const expires = "4102444800"
	v.values["{presigned2}"] = fmt.Sprintf("/%s/%s?AWSAccessKeyId=admin&Expires=%s&Signature=%s", bucket, key, expires,
		url.QueryEscape(signVersion2("GET\n\n\n"+expires+"\n/"+bucket+"/"+key)))
}

func signVersion2(text string) string {
	_, secret, _ := strings.Cut(adminKey, ":")
	mac := hmac.New(sha1.New, []byte(secret))
	mac.Write([]byte(text))
	return base64.StdEncoding.EncodeToString(mac.Sum(nil))
}

func visitS3Signatures(v visit) {
	v.send(200, "PUT /plain", "")
	policy := base64.StdEncoding.EncodeToString([]byte(
		`{"expiration":"2099-01-01T00:00:00Z","conditions":[{"bucket":"plain"},{"key":"posted"},{"success_action_status":"201"}]}`))
	v.as("").send(201, "POST /plain", form("a.txt", "posted", "key", "posted", "success_action_status", "201",
		"AWSAccessKeyId", "admin", "policy", policy, "signature", signVersion2(policy)), "Content-Type", formType)
	v.presign("plain", "posted")
	v.as("").send(200, "GET {presigned}", "")
	v.as("").send(200, "GET {presigned2}", "")
}

func visitS3Removals(v visit) {
	v.send(204, "DELETE /box/a?tagging", "")
	v.send(204, "DELETE /box/a?versionId=1", "")
	v.send(200, "POST /box?delete", "<Delete><Object><Key>a</Key></Object><Object><Key>dir/copy</Key><VersionId>2</VersionId></Object></Delete>")
	for _, setting := range []string{"cors", "lifecycle", "tagging"} {
		v.send(204, "DELETE /box?"+setting, "")
		v.send(404, "GET /box?"+setting, "")
	}
	v.send(204, "DELETE /plain/posted", "")
	v.send(204, "DELETE /plain", "")
}

// wantS3Served requires a request for each row of the release's table of operations.
func (v visit) wantS3Served(released edition) {
	rows := released.find(v.t, "apiServer/s3/routes.go", `\{on(Service|Bucket|Object), (\w+), "(\w*)"}:`)
	selectorOf := func(r *http.Request) string {
		for _, row := range rows {
			if r.URL.Query().Has(row[3]) {
				return row[3]
			}
		}
		return ""
	}
	levelOf := func(r *http.Request) string {
		if r.URL.Path == "/" {
			return "Service"
		} else if strings.Count(r.URL.Path, "/") == 1 {
			return "Bucket"
		}
		return "Object"
	}
	for _, row := range rows {
		v.wantServed(row[0], func(r *http.Request) bool {
			return levelOf(r) == row[1] && strings.HasPrefix(strings.ToLower(r.Method), row[2]) && selectorOf(r) == row[3]
		})
	}
}
