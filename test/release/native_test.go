package release

import (
	"encoding/json"
	"fmt"
	"net/http"
	"regexp"
	"strings"
	"testing"

	"hexad/lib/content"
	"hexad/test/harness"
)

const readerKey = "reader:a-long-reader-secret"

func TestNativeRoutes(t *testing.T) {
	t.Parallel()
	compareVisits(t, func(v visit, e edition) {
		for _, part := range []func(visit){visitObjects, visitUploads, visitListings, visitAccess, visitRefusals, visitOperatorRoutes} {
			part(v)
		}
		operations := v.noteOpenAPI()
		if e.name == "released" {
			v.wantOperationsServed(operations)
		}
	})
}

func visitObjects(v visit) {
	v.send(200, "PUT /collections/docs?keep=9&ttl=0&public=false", "")
	v.send(200, "PUT /collections/open", `{"Keep":3,"TTL":"30d","Public":true}`)
	v.put("docs/a", "first", "If-None-Match", "*")
	v.put("docs/a?ttl=1d", "second", "Content-Type", "text/plain", "Content-Language", "bn", "Cache-Control", "max-age=5",
		"Content-Disposition", "attachment", "Expires", "Thu, 01 Jan 2099 00:00:00 GMT", "X-Meta-City", "Dhaka",
		"If-Match", `"`+content.Sum([]byte("first")).Hex()+`"`)
	v.send(200, "PUT /objects/-?name=..", "dots", "Repr-Digest", "sha-256=:"+content.Sum([]byte("dots")).String()+":")
	v.put("open/text", prose(200_000))

	tag := v.send(200, "GET /objects/docs/a", "").Header.Get("ETag")
	v.send(200, "HEAD /objects/docs/a", "")
	v.send(200, "GET /objects/docs/a?version=1", "")
	v.send(304, "GET /objects/docs/a", "", "If-None-Match", tag)
	v.send(304, "GET /objects/docs/a", "", "If-Modified-Since", "Thu, 01 Jan 2099 00:00:00 GMT")
	v.send(206, "GET /objects/docs/a", "", "Range", "bytes=1-3", "If-Range", tag, "If-Match", tag)
	v.send(206, "GET /objects/docs/a", "", "Range", "bytes=0-0,-2")
	v.as("").send(200, "GET /objects/open/text", "", "Accept-Encoding", "gzip")
	v.with(shape).send(200, "GET /locate/"+content.Sum([]byte("first")).Hex(), "")

	v.send(200, "POST /copy/docs/b?from=docs/a&version=1&ttl=1w", "")
	v.send(200, "POST /copy/docs/a?version=2", "")
	v.send(200, "DELETE /objects/docs/b", "")
	v.send(200, "DELETE /objects/docs/a?version=2", "")
}

func visitUploads(v visit) {
	data := random(1, 100_000)
	begin := func(status int, name string) harness.Answer {
		return v.send(status, "POST /objects/"+name, "", "Digest", harness.Digest([]byte(data)), "Size", fmt.Sprint(len(data)))
	}
	v.learn("dropped", "^/temp/(.+)", begin(201, "docs/dropped").Header.Get("Location"))
	v.send(200, "DELETE /temp/{dropped}", "")
	v.learn("token", "^/temp/(.+)", begin(201, "docs/resumed?ttl=1y").Header.Get("Location"))
	v.send(200, "PUT /temp/{token}", data[:50_000])
	v.send(200, "HEAD /temp/{token}", "")
	v.send(416, "PUT /temp/{token}", data[50_000:], "Range", "bytes=50000-")
	v.send(200, "PUT /temp/{token}", data[32_000:], "Content-Range", "bytes 32000-99999/100000")
	begin(200, "docs/known")

	v.send(200, "POST /submit?name=docs/named&ttl=1M", form("a.txt", "named"), "Content-Type", formType)
	v.learn("fid", `"fid":"inbox/([^"]+)`, v.text(200, "POST /submit?collection=inbox", form("a.pdf", "sent"), "Content-Type", formType))
	v.send(200, "GET /objects/inbox/{fid}", "")
}

func visitListings(v visit) {
	v.send(200, "GET /objects/?delimiter=/", "")
	v.send(200, "GET /objects/?prefix=docs/&after=docs/a&limit=2", "")
	v.send(200, "GET /search?prefix=docs/&delimiter=/&after=docs/&limit=5&meta.city=Dhaka&type=text&min_size=1&max_size=1KiB"+
		"&since=2001-01-31&until=2999-01-31&hash="+content.Sum([]byte("second")).Hex(), "")
	v.send(200, "GET /search?tag.team=a", "")
	v.send(200, "GET /versions/docs/a", "")
	v.send(200, "GET /versions/docs/b?detail=true", "")
	v.send(200, "GET /versions/?prefix=docs/&after=docs/a&detail=true", "")
	v.send(200, "GET /collections/?usage=false", "")
	v.send(200, "GET /collections/docs?usage=true", "")
	v.send(409, "DELETE /collections/open", "")
	v.send(200, "DELETE /collections/open?purge=true", "")
}

func visitAccess(v visit) {
	v.send(200, "POST /keys", `{"ID":"reader","Secret":"a-long-reader-secret","Read":["docs/"],"Write":["docs/in/"],"Admin":["own/"]}`)
	v.with(shape).send(200, "POST /keys/", `{"ID":"spare","Read":[""]}`)
	v.send(200, "GET /keys/", "")
	v.send(200, "DELETE /keys/spare", "")
	v.send(200, "POST /reseal", "")
	v.as(readerKey).send(200, "GET /whoami", "")
	v.as("").send(200, "GET /whoami", "")

	v.learn("reading", `"Path":"([^"]+)`, unescapeJSON(v.with(shape).text(200, "POST /sign/docs/a?method=GET&expires=1h&version=1", "")))
	v.learn("writing", `"Path":"([^"]+)`, unescapeJSON(v.with(shape).text(200, "POST /sign/docs/signed?method=PUT&ttl=1d", "")))
	v.as("").send(200, "GET {reading}", "")
	v.as("").send(200, "PUT {writing}", "signed", "Digest", harness.Digest([]byte("signed")))
}

func unescapeJSON(text string) string { return strings.ReplaceAll(text, `\u0026`, "&") }

func visitRefusals(v visit) {
	digest := harness.Digest([]byte("x"))
	v.send(400, "PUT /objects/docs/a", "x")
	v.send(400, "PUT /objects/docs/a", "y", "Digest", digest)
	v.send(400, "PUT /objects/a%00b", "x", "Digest", digest)
	v.send(400, "GET /objects/docs/a?version=x", "")
	v.send(400, "POST /keys", "{")
	v.as("").send(401, "GET /objects/docs/a", "")
	v.as("reader:not-the-secret").send(401, "GET /objects/docs/a", "")
	v.as(readerKey).send(403, "PUT /objects/docs/a", "x", "Digest", digest)
	v.send(403, "PUT /temp/nonsense", "x")
	v.send(404, "GET /objects/docs/b", "")
	v.send(405, "PATCH /objects/docs/a", "")
	v.send(409, "POST /keys", `{"ID":"reader","Read":[""]}`)
	v.send(412, "PUT /objects/docs/a", "x", "Digest", digest, "If-None-Match", "*")
	v.send(412, "DELETE /objects/docs/a", "", "If-Unmodified-Since", "Mon, 01 Jan 2001 00:00:00 GMT")
	v.send(416, "GET /objects/docs/a", "", "Range", "bytes=100-")
}

func visitOperatorRoutes(v visit) {
	v = v.with(shape)
	for _, path := range []string{"/", "/healthz", "/readyz", "/console/"} {
		v.as("").send(200, "GET "+path, "")
	}
	v.with(outline).send(200, "GET /cluster", "")
	for _, task := range []string{"scrub", "repair", "rebalance", "prune", "gc"} {
		v.with(outline).send(200, "POST /cluster/"+task, "{}")
	}
	file := v.text(200, "GET /backup", "")
	v.send(200, "POST /backups/", "")
	var stored struct{ Hash content.Hash }
	check(v.t, json.Unmarshal(v.send(200, "GET /backups/", "").Body, &stored))
	v.values["{backup}"] = stored.Hash.Hex()
	v.send(200, "GET /backups/{backup}", "")
	v.noteMetrics()
	v.send(200, "GET /restore/audit", "")
	v.send(200, "POST /restore/salvage", "")
	v.send(409, "POST /restore", file)
	v.send(200, "POST /restore?from=latest&force=true", "")
}

// operation is one method on one path of an OpenAPI document.
type operation struct {
	method, path string
	query        []string
}

// schemaNode has the parts of OpenAPI's parameters, answers and schemas that promise something.
type schemaNode struct {
	Ref                                     string `json:"$ref"`
	Name, In, Type                          string
	Enum                                    []json.RawMessage
	Schema, Items, RequestBody              *schemaNode
	Parameters                              []schemaNode
	Responses, Headers, Content, Properties map[string]schemaNode
}

// noteOpenAPI records the parameters, statuses, headers and fields that the server describes.
func (v visit) noteOpenAPI() (operations []operation) {
	var document struct {
		Paths, Components map[string]map[string]schemaNode
	}
	answer, err := v.server.Expect(v.t.Context(), 200, "GET", "/openapi.json", nil)
	check(v.t, err)
	check(v.t, json.Unmarshal(answer.Body, &document))
	resolve := func(n schemaNode) schemaNode {
		if group, name, found := strings.Cut(strings.TrimPrefix(n.Ref, "#/components/"), "/"); found {
			return document.Components[group][name]
		}
		return n
	}
	var add func(string, schemaNode)
	add = func(place string, n schemaNode) {
		if n = resolve(n); n.Type != "" {
			v.seen[place+" type"] = n.Type
		}
		v.seen[place] = present
		for _, choice := range n.Enum {
			v.seen[place+" may be "+string(choice)] = present
		}
		for _, parameter := range n.Parameters {
			add(place+" "+resolve(parameter).In+" "+resolve(parameter).Name, parameter)
		}
		for name, child := range map[string]*schemaNode{" schema": n.Schema, "[]": n.Items, " body": n.RequestBody} {
			if child != nil {
				add(place+name, *child)
			}
		}
		for _, children := range []map[string]schemaNode{n.Responses, n.Headers, n.Content, n.Properties} {
			for name, child := range children {
				add(place+" "+name, child)
			}
		}
	}
	for path, methods := range document.Paths {
		for method, n := range methods {
			op := operation{method: strings.ToUpper(method), path: path}
			add("OpenAPI "+op.method+" "+path, n)
			for _, parameter := range n.Parameters {
				if parameter = resolve(parameter); parameter.In == "query" {
					op.query = append(op.query, parameter.Name)
				}
			}
			if path != "/openapi.json" {
				operations = append(operations, op)
			}
		}
	}
	return operations
}

func (v visit) wantOperationsServed(operations []operation) {
	wildcard := regexp.MustCompile(`\{\w+}`)
	for _, op := range operations {
		path := regexp.MustCompile("^" + wildcard.ReplaceAllString(strings.Replace(op.path, "{path}", ".*", 1), ".+") + "$")
		for _, parameter := range append(op.query, "") {
			v.wantServed(op.method+" "+op.path+"?"+parameter, func(r *http.Request) bool {
				return r.Method == op.method && path.MatchString(r.URL.Path) && strings.Contains("&"+r.URL.RawQuery, "&"+parameter)
			})
		}
	}
}
