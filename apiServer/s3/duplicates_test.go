package s3_test

import (
	"testing"

	"hexad/lib/content"
	"hexad/lib/object/objecttest"
)

func TestADuplicateOfDamagedContentHealsItOrIsRefused(t *testing.T) {
	s := newSite(t, "", 0)
	for _, size := range []int{1000, 2_100_000} {
		data := objecttest.Random(1, size)
		body, source := string(data), "X-Amz-Copy-Source: /box/a"
		ruin := func() { s.Rot(content.Sum(data), 0, 0, 1, 2) }
		upload := "/box/parts?uploadId=" + s.want("200", "POST /box/parts?uploads", "").all("UploadId")
		etag := s.want("200", "PUT "+upload+"&partNumber=1", body).Header.Get("ETag")
		s.want("200", "PUT /box/a", body)
		ruin()
		s.want("503 ServiceUnavailable", "PUT /box/b", "", source)
		s.want("503 ServiceUnavailable", "PUT "+upload+"&partNumber=2", "", source)
		s.want("503 ServiceUnavailable", "POST "+upload, partList(etag))

		s.want("200", "PUT "+upload+"&partNumber=1", body)
		s.want("200", "POST "+upload, partList(etag))
		s.equal(s.want("200", "GET /box/parts", "").body, body)

		ruin()
		s.want("200", "PUT /box/c", body)
		s.equal(s.want("200", "GET /box/a", "").body, body)
	}
}
