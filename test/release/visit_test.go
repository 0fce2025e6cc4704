package release

import (
	"bytes"
	"compress/gzip"
	"context"
	"fmt"
	"io"
	"mime"
	"net/http"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/aws/aws-sdk-go-v2/aws"
	v4 "github.com/aws/aws-sdk-go-v2/aws/signer/v4"

	"hexad/lib/content"
	"hexad/test/harness"
)

// visit sends requests to one server, and notes the answers as facts. Its methods
// that return a visit change one setting for a request, and share the notes.
type visit struct {
	t         *testing.T
	server    *harness.Server
	key       string // id:secret, or empty for none
	s3        bool
	precision precision
	*notes
}

type notes struct {
	seen  facts
	steps int
	// served lists the requests that succeeded.
	served []*http.Request
	// values are what differs between two stores, such as an upload's id. A request
	// and a fact have {name} in the place of one.
	values map[string]string
}

func newVisit(t *testing.T, server *harness.Server) visit {
	return visit{t: t, server: server, key: server.Key, notes: &notes{seen: facts{}, values: map[string]string{}}}
}

func (v visit) as(key string) visit    { v.key = key; return v }
func (v visit) with(p precision) visit { v.precision = p; return v }
func (v visit) throughS3() visit       { v.s3 = true; return v }

// learn names the first group of a pattern in text.
func (v visit) learn(name, pattern, text string) {
	v.t.Helper()
	match := regexp.MustCompile(pattern).FindStringSubmatch(text)
	if match == nil {
		v.t.Fatalf("found no %s (%s) in %.500q", name, pattern, text)
	}
	v.values["{"+name+"}"] = match[1]
}

func (v visit) expand(text string) string {
	for name, value := range v.values {
		text = strings.ReplaceAll(text, name, value)
	}
	return text
}

// send makes a request such as "GET /objects/a", which must get the status. Headers
// are names and values in turn.
func (v visit) send(status int, line, body string, headers ...string) harness.Answer {
	v.t.Helper()
	ctx, cancel := context.WithTimeout(v.t.Context(), harness.Patience)
	defer cancel()
	method, target, _ := strings.Cut(v.expand(line), " ")
	client, face := *v.server.Client, ""
	if client.Key = v.key; v.s3 {
		client.URL, client.Key, face = "http://"+v.server.S3Address, "", "S3 "
	}
	request, err := client.Request(ctx, method, target, strings.NewReader(body), headers...)
	check(v.t, err)
	if v.server.Root != "" && v.key != "" {
		request.Header.Set("Authorization", "Bearer "+clusterSecret)
	} else if v.s3 && v.key != "" {
		id, secret, _ := strings.Cut(v.key, ":")
		hash := content.Sum([]byte(body)).Hex()
		request.Header.Set("X-Amz-Content-Sha256", hash)
		signer := v4.NewSigner(func(o *v4.SignerOptions) { o.DisableURIPathEscaping = true })
		check(v.t, signer.SignHTTP(ctx, aws.Credentials{AccessKeyID: id, SecretAccessKey: secret}, request, hash, "s3", "us-east-1", time.Now()))
	}
	answer, err := client.Send(request)
	if err != nil || answer.Status != status {
		v.t.Fatalf("%s%s: want %d, got %s (%v) from %s", face, line, status, answer, err, v.server.Program)
	}
	if status < http.StatusBadRequest {
		v.served = append(v.served, request)
	}
	if err := v.note(v.nextPlace(face+line), answer); err != nil {
		v.t.Fatalf("%s%s: %v in %s", face, line, err, answer)
	}
	return answer
}

// text is send, for the answer's body.
func (v visit) text(status int, line, body string, headers ...string) string {
	v.t.Helper()
	return string(v.send(status, line, body, headers...).Body)
}

// put stores a body natively.
func (v visit) put(target, body string, headers ...string) {
	v.t.Helper()
	v.send(http.StatusOK, "PUT /objects/"+target, body, append(headers, "Digest", harness.Digest([]byte(body)))...)
}

func (n *notes) nextPlace(what string) string {
	n.steps++
	return fmt.Sprintf("%03d %.120s:", n.steps, what)
}

func (v visit) note(place string, answer harness.Answer) error {
	kind, parameters, _ := mime.ParseMediaType(answer.Header.Get("Content-Type"))
	isJSON, isXML := strings.HasSuffix(kind, "json"), strings.HasSuffix(kind, "xml")
	zipped := answer.Header.Get("Content-Encoding") == "gzip"
	anyBoundary := strings.NewReplacer()
	if boundary := parameters["boundary"]; boundary != "" {
		anyBoundary = strings.NewReplacer(boundary, "{boundary}")
	}
	for name, values := range answer.Header {
		header, value := place+" header "+name, strings.Join(values, ", ")
		switch {
		case name == "Content-Length" && (isJSON || isXML || zipped || v.precision != exact):
			// A document may grow, and a long one is sent without a length.
		case name == "Allow" || name == "Vary" || name == "Access-Control-Expose-Headers":
			for item := range strings.SplitSeq(value, ",") {
				v.seen[header+" has "+strings.TrimSpace(item)] = present
			}
		case mayVary(name) || v.precision != exact && name != "Content-Type":
			v.seen[header] = present
		default:
			v.seen[header] = anyBoundary.Replace(value)
		}
	}
	body := answer.Body
	if zipped {
		reader, err := gzip.NewReader(bytes.NewReader(body))
		if err != nil {
			return err
		}
		if body, err = io.ReadAll(reader); err != nil {
			return err
		}
	}
	switch {
	case isJSON:
		return v.seen.addJSONLines(place+" line", body, v.precision)
	case isXML:
		return v.seen.addXML(place, body)
	case v.precision == exact:
		v.seen[place+" SHA-256 of the body"] = content.Sum([]byte(anyBoundary.Replace(string(body)))).Hex()
	}
	return nil
}

// noteMetrics records the name, type and label names of Hexad's own metrics.
func (v visit) noteMetrics() {
	v.t.Helper()
	text := v.with(shape).text(http.StatusOK, "GET /metrics", "")
	for _, metric := range regexp.MustCompile(`(?m)^# TYPE (hexad_\w+) (\w+)`).FindAllStringSubmatch(text, -1) {
		v.seen["metric "+metric[1]] = metric[2]
	}
	label := regexp.MustCompile(`(\w+)="`)
	for _, sample := range regexp.MustCompile(`(?m)^(hexad_\w+)\{(.*)\}`).FindAllStringSubmatch(text, -1) {
		for _, name := range label.FindAllStringSubmatch(sample[2], -1) {
			v.seen["metric "+sample[1]+" label "+name[1]] = present
		}
	}
}

// portable returns the facts without what two stores cannot share: addresses,
// learnt values and times, of which the format remains.
func (v visit) portable() facts {
	v.values["{address}"], v.values["{S3 address}"] = v.server.Address, v.server.S3Address
	isoTime := regexp.MustCompile(`\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d(\.\d+)?Z`)
	httpTime := regexp.MustCompile(`\w{3}, \d\d \w{3} \d{4} \d\d:\d\d:\d\d GMT`)
	masked := facts{}
	for place, value := range v.seen {
		for name, learnt := range v.values {
			if learnt != "" {
				value = strings.ReplaceAll(value, learnt, name)
			}
		}
		masked[place] = httpTime.ReplaceAllString(isoTime.ReplaceAllString(value, "{RFC 3339 time}"), "{HTTP date}")
	}
	return masked
}

// wantServed fails unless a request of the visit that matches has succeeded. It keeps
// a visit complete when a newer commit becomes the release.
func (v visit) wantServed(what string, matches func(*http.Request) bool) {
	v.t.Helper()
	for _, request := range v.served {
		if matches(request) {
			return
		}
	}
	v.t.Errorf("the release offers %s, which this test does not use; add a request", what)
}

// compareVisits makes the same visit to a new `hexad serve` of each edition.
func compareVisits(t *testing.T, requests func(visit, edition)) {
	t.Helper()
	compareEditions(t, func(t *testing.T, e edition) facts {
		store := harness.Serve(t, &programs, quiet())
		e.install(t, store.API...)
		check(t, store.Start(t.Context()))
		v := newVisit(t, store.API[0])
		requests(v, e)
		return v.portable()
	})
}

// form returns a multipart body with fields, which are names and values in turn, and
// one file. Its type is formType.
func form(fileName, file string, fields ...string) string {
	const part = "--part\r\nContent-Disposition: form-data; name=%q"
	var body strings.Builder
	for i := 0; i < len(fields); i += 2 {
		fmt.Fprintf(&body, part+"\r\n\r\n%s\r\n", fields[i], fields[i+1])
	}
	fmt.Fprintf(&body, part+"; filename=%q\r\n\r\n%s\r\n--part--\r\n", "file", fileName, file)
	return body.String()
}

const formType = "multipart/form-data; boundary=part"

func random(seed uint64, size int) string { return string(harness.Random(seed, size)) }

// prose is text that is stored compressed.
func prose(size int) string {
	var text strings.Builder
	for line := 0; text.Len() < size; line++ {
		fmt.Fprintf(&text, "This is line %d of a text that compresses well.\n", line)
	}
	return text.String()[:size]
}
