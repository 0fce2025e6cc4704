package s3_test

import (
	"crypto/rand"
	"fmt"
	"net/http"
	"strings"

	"hexad/apiServer/s3/refusal"
	"hexad/lib/content"
)

// effect is what a route does to a name.
type effect int

const (
	writes effect = iota
	deletes
	removes // version 1, for good
	tags
	purges
)

// change is a route that changes a name. begin does what must come first, if anything,
// and returns the request that makes the change, which gives its status.
type change struct {
	route  string
	effect effect
	// unconditional routes must refuse a condition. byETag ones can state only If-Match.
	unconditional, byETag bool
	begin                 func(f faces, name string, conditions []string) (finish func() int)
}

// newBody is what every write stores. The object "<bucket>/source" has it too.
const newBody = "hello"

func sourceOf(name string) string {
	bucket, _, _ := strings.Cut(name, "/")
	return bucket + "/source"
}

// single is a change of one request, whose line and headers may have {name}, {bucket} and {source}.
func single(send func(faces, string, string, ...string) answer, line, body string, headers ...string) func(faces, string, []string) func() int {
	return func(f faces, name string, conditions []string) func() int {
		bucket, _, _ := strings.Cut(name, "/")
		fill := strings.NewReplacer("{name}", name, "{bucket}", bucket, "{source}", sourceOf(name))
		for _, header := range headers {
			conditions = append(conditions, fill.Replace(header))
		}
		return func() int { return send(f, fill.Replace(line), body, conditions...).StatusCode }
	}
}

func formOf(fields map[string]string) (body string) {
	for name, value := range fields {
		body += fmt.Sprintf("--b\r\nContent-Disposition: form-data; name=%q\r\n\r\n%s\r\n", name, value)
	}
	return body + "--b\r\nContent-Disposition: form-data; name=\"file\"; filename=\"a\"\r\n\r\n" + newBody + "\r\n--b--\r\n"
}

const formHeader = "Content-Type: multipart/form-data; boundary=b"

func changeTable() []change {
	native, s3 := faces.native, faces.s3
	digest := "Digest: SHA-256=" + content.Sum([]byte(newBody)).String()
	return []change{
		{route: "PUT /objects/{name...}", begin: single(native, "PUT /objects/{name}", newBody, digest)},
		{route: "POST /objects/{name...}", begin: single(native, "POST /objects/{name}", "", digest, "Size: 5")},
		{route: "PUT /temp/{token...}", begin: resumable},
		{route: "POST /submit", begin: single(native, "POST /submit?name={name}", formOf(nil), formHeader)},
		{route: "POST /copy/{name...}", begin: single(native, "POST /copy/{name}?from={source}", "")},
		{route: "DELETE /objects/{name...}", effect: deletes, begin: single(native, "DELETE /objects/{name}", "")},
		{route: "DELETE /objects/{name...}", effect: removes, unconditional: true, begin: single(native, "DELETE /objects/{name}?version=1", "")},

		{route: "PUT object?", begin: single(s3, "PUT /{name}", newBody)},
		{route: "PUT object?", begin: single(s3, "PUT /{name}", "", "X-Amz-Copy-Source: {source}")},
		{route: "POST bucket?", begin: posted},
		{route: "POST object?uploadId", begin: inParts},
		{route: "DELETE object?", effect: deletes, begin: single(s3, "DELETE /{name}", "")},
		{route: "DELETE object?", effect: removes, begin: single(s3, "DELETE /{name}?versionId=1", "")},
		{route: "POST bucket?delete", effect: deletes, byETag: true, begin: inBatch("")},
		{route: "POST bucket?delete", effect: removes, byETag: true, begin: inBatch("<VersionId>1</VersionId>")},
		{route: "PUT object?tagging", effect: tags, begin: single(s3, "PUT /{name}?tagging", "<Tagging><TagSet><Tag><Key>b</Key><Value>2</Value></Tag></TagSet></Tagging>")},
		{route: "DELETE object?tagging", effect: tags, begin: single(s3, "DELETE /{name}?tagging", "")},

		{route: "DELETE /collections/{collection}", effect: purges, unconditional: true, begin: single(native, "DELETE /collections/{bucket}?purge=true", "")},
	}
}

// changesNoName lists the other routes that are not reads. DeleteBucket is among them
// because it refuses a bucket that shows any version.
func changesNoName() []string {
	return []string{
		"DELETE /temp/{token...}", "PUT /collections/{collection}", "POST /sign/{name...}", "POST /keys/", "DELETE /keys/{id}", "POST /reseal",
		"PUT /cursors/{cursor}", "DELETE /cursors/{cursor}",
		"PUT bucket?", "DELETE bucket?", "PUT bucket?versioning", "PUT bucket?acl", "PUT bucket?cors", "DELETE bucket?cors",
		"PUT bucket?lifecycle", "DELETE bucket?lifecycle", "PUT bucket?tagging", "DELETE bucket?tagging",
		"PUT object?acl", "POST object?uploads", "PUT object?uploadId", "DELETE object?uploadId",
	}
}

// resumable sends bytes that the store does not have, so that it gets a token.
func resumable(f faces, name string, conditions []string) func() int {
	body := rand.Text()
	begun := f.native("POST /objects/"+name, "", append(conditions, "Digest: SHA-256="+content.Sum([]byte(body)).String(), fmt.Sprint("Size: ", len(body)))...)
	return func() int {
		if begun.StatusCode != http.StatusCreated {
			return begun.StatusCode
		}
		return f.as("").native("PUT "+begun.Header.Get("Location"), body).StatusCode
	}
}

func posted(f faces, name string, conditions []string) func() int {
	bucket, key, _ := strings.Cut(name, "/")
	fields := map[string]string{"key": key}
	if f.key != "" {
		fields = f.form2(key)
	}
	return single(faces.s3, "POST /"+bucket, formOf(fields), formHeader)(f.as(""), name, conditions)
}

// inParts has the admin upload the part, so that only the completion is the caller's.
func inParts(f faces, name string, conditions []string) func() int {
	admin := f.site.as(adminKey)
	upload := "/" + name + "?uploadId=" + admin.want("200", "POST /"+name+"?uploads", "").all("UploadId")
	admin.want("200", "PUT "+upload+"&partNumber=1", newBody)
	list := "<CompleteMultipartUpload><Part><PartNumber>1</PartNumber><ETag>" + helloETag + "</ETag></Part></CompleteMultipartUpload>"
	return single(faces.s3, "POST "+upload, list)(f, name, conditions)
}

func inBatch(version string) func(faces, string, []string) func() int {
	return func(f faces, name string, conditions []string) func() int {
		bucket, key, _ := strings.Cut(name, "/")
		target := "<Key>" + key + "</Key>" + version
		for _, condition := range conditions {
			target += "<ETag>" + strings.TrimPrefix(condition, "If-Match: ") + "</ETag>"
		}
		return func() int {
			a := f.s3("POST /"+bucket+"?delete", "<Delete><Object>"+target+"</Object></Delete>")
			if code := a.all("Code"); code != "" && a.StatusCode == http.StatusOK {
				return refusal.Code(code).Status()
			}
			return a.StatusCode
		}
	}
}
