package signature

import (
	"encoding/base64"
	"errors"
	"io"
	"net/http"
	"strings"
	"testing"
	"testing/iotest"

	"hexad/apiServer/s3/refusal"
)

// example is one of Amazon's worked examples of a chunked body: 66,560 letters a.
type example struct{ form, seed, body string }

func exampleData() string { return strings.Repeat("a", 66560) }

func chunked(extensions [3]string, closing string) string {
	return "10000" + extensions[0] + "\r\n" + exampleData()[:65536] + "\r\n400" + extensions[1] + "\r\n" + exampleData()[:1024] +
		"\r\n0" + extensions[2] + "\r\n" + closing + "\r\n"
}

func examples() []example {
	const by, trailer = ";chunk-signature=", "x-amz-checksum-crc32c:sOO8/Q==\r\n"
	return []example{
		{signedChunks, "4f232c4386841ef735655705268965c44a0e4690baa4adea153f7db9fa80a0a9", chunked([3]string{
			by + "ad80c730a21e5b8d04586a2213dd63b9a0e99e0e2307b0ade35a65485a288648",
			by + "0055627c9e194cb4542bae2aa5492e3c1575bbb81b612b7d234b86a503ef5497",
			by + "b6c6ea8a5354eaf15b3cb7646744f4275b71ea724fed81ceb9323e279d449df9",
		}, "")},
		{signedChunksTrailer, "106e2a8a18243abcf37539882f36619c00e2dfc72633413f02d3b74544bfeb8e", chunked([3]string{
			by + "b474d8862b1487a5145d686f57f013e54db672cee1c953b3010fb58501ef5aa2",
			by + "1c1344b170168f8e65b41376b44b20fe354e373826ccbbe2c1d40a8cae51e5c7",
			by + "2ca2aba2005185cf7159c6277faf83795951dd77a3a99e6e65d5c9f85863f992",
		}, trailer+"x-amz-trailer-signature:d81f82fc3505edab99d459891051a732e8730629a2e4a59689829ca17fe2e435\r\n")},
		{unsignedChunksTrailer, "", chunked([3]string{}, trailer)},
	}
}

func (e example) read(body io.Reader) (data, trailer string, err error) {
	claim := &Claim{signature: e.seed, stamp: "20130524T000000Z", scope: "20130524/us-east-1/s3/aws4_request"}
	_ = NewVerifier().withKey(claim, exampleSecret, func([]byte) error { return nil })
	r := &http.Request{Body: io.NopCloser(body), Header: http.Header{"X-Amz-Content-Sha256": {e.form}}}
	if e.form != signedChunks {
		r.Header.Set("X-Amz-Trailer", "x-amz-checksum-crc32c")
	}
	payload, err := OpenPayload(r, claim)
	if err != nil {
		return "", "", err
	}
	all, err := io.ReadAll(payload.Reader)
	return string(all), payload.Trailer(), err
}

func TestChunkedExamples(t *testing.T) {
	for _, e := range examples() {
		for _, source := range []io.Reader{
			strings.NewReader(e.body), iotest.OneByteReader(strings.NewReader(e.body)), iotest.DataErrReader(strings.NewReader(e.body)),
			strings.NewReader(strings.Replace(e.body, "==\r\n", "==\n\r\n", 1)), // as minio-go ends a trailer
		} {
			if data, trailer, err := e.read(source); err != nil || data != exampleData() || (trailer == "sOO8/Q==") != (e.form != signedChunks) {
				t.Errorf("%s gives %d bytes, the trailer %q and %v", e.form, len(data), trailer, err)
			}
		}
	}
}

func TestDamagedChunks(t *testing.T) {
	signed, trailed, unsigned := examples()[0], examples()[1], examples()[2]
	for _, c := range []struct {
		example
		old, new string
		want     error
	}{
		{signed, "aaaa", "aaab", refusal.SignatureDoesNotMatch},
		{signed, "b6c6ea8a", "b6c6ea8b", refusal.SignatureDoesNotMatch},
		{signed, "\r\n400;", "\r\n3ff;", refusal.IncompleteBody},
		{signed, "\r\n400;chunk-signature", "\r\n400;other", refusal.IncompleteBody},
		{signed, "9df9\r\n\r\n", "9df9\r\n\r\nmore", refusal.MalformedTrailer},
		{trailed, "sOO8/Q==", "sOO8/A==", refusal.SignatureDoesNotMatch},
		{trailed, "x-amz-trailer-signature", "x-other", refusal.MalformedTrailer},
		{unsigned, "x-amz-checksum-crc32c:sOO8/Q==\r\n", "", refusal.MalformedTrailer},
		{unsigned, "crc32c", "crc32", refusal.MalformedTrailer},
		{unsigned, "10000", "-1", refusal.IncompleteBody},
		{unsigned, "10000", "ffffffffffffffff", refusal.IncompleteBody},
		{unsigned, "10000", "7fffffffffffffff", refusal.IncompleteBody},
		{unsigned, "10000", strings.Repeat("0", 2*maxLine), refusal.IncompleteBody},
	} {
		if _, _, err := c.read(strings.NewReader(strings.Replace(c.body, c.old, c.new, 1))); !errors.Is(err, c.want) {
			t.Errorf("%s with %.30q for %q gives %v, not %v", c.form, c.new, c.old, err, c.want)
		}
	}
	for _, e := range []example{signed, trailed} {
		for size := len(e.body) - len("\r\n\r\n") - 1; size > len(e.body)-300; size-- {
			if _, _, err := e.read(strings.NewReader(e.body[:size])); err == nil {
				t.Fatalf("%s passes when cut to %d of %d bytes", e.form, size, len(e.body))
			}
		}
	}
}

// FuzzChunks splices text into the examples. Signed ones pass only unchanged in meaning.
func FuzzChunks(f *testing.F) {
	f.Add(uint8(0), uint16(0), uint16(0), "")
	f.Add(uint8(1), uint16(100), uint16(2), "\r\n0\r\n")
	f.Add(uint8(2), uint16(1070), uint16(5), "1\r\nb\r\n")
	f.Fuzz(func(t *testing.T, which uint8, fromEnd, cut uint16, text string) {
		e := examples()[which%3]
		at := len(e.body) - int(fromEnd)%1500
		body := e.body[:at] + text + e.body[min(at+int(cut), len(e.body)):]
		data, trailer, err := e.read(strings.NewReader(body))
		if _, refused := errors.AsType[*refusal.Error](err); err != nil && !refused || len(data) > len(body) {
			t.Fatalf("%d bytes and %v", len(data), err)
		}
		if err == nil && e.seed != "" && (data != exampleData() || e.form == signedChunksTrailer && trailer != "sOO8/Q==") {
			t.Fatalf("a changed body passes: %d bytes and the trailer %q", len(data), trailer)
		}
	})
}

// FuzzPolicy holds that no policy lets through a field that it does not mention.
func FuzzPolicy(f *testing.F) {
	f.Add(`{"expiration":"2030-01-01T00:00:00Z","conditions":[{"bucket":"b"},["starts-with","$key",""],["content-length-range",0,"9"]]}`)
	f.Fuzz(func(t *testing.T, policy string) {
		form := Form{"policy": base64.StdEncoding.EncodeToString([]byte(policy + " ")), "bucket": "b", "key": "k", "unmentioned": ""}
		if _, err := form.CheckPolicy(exampleTime()); err == nil && !strings.Contains(strings.ToLower(policy), "unmentioned") {
			t.Fatal("the form passes")
		}
	})
}
