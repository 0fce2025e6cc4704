package release

import (
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"hexad/lib/shard/shardtest"
	"hexad/test/harness"
)

// TestDataServerRoutes leaves the frames of /stream and the messages on the bus to
// TestRollingUpgrade, where each edition has to understand the other's.
func TestDataServerRoutes(t *testing.T) {
	t.Parallel()
	compareEditions(t, func(t *testing.T, e edition) facts {
		options := quiet()
		options.DataServers, options.APIServers = 1, 1
		server := harness.Cluster(t, &programs, options).Data[0]
		e.install(t, server)
		check(t, server.Start(t.Context()))
		v := newVisit(t, server)
		v.values["{root}"] = server.Root
		for _, part := range []func(visit){visitShards, visitCalls, visitVolumes} {
			part(v)
		}
		v.as("").send(200, "GET /healthz", "")
		v.as("").send(200, "GET /readyz", "")
		v.as("").send(401, "GET /metrics", "")
		v.send(426, "GET /stream", "")
		v.noteMetrics()
		if e.name == "released" {
			v.wantDataRoutesServed(e)
		}
		return v.portable()
	})
}

// sampleShard has three blocks.
func sampleShard(seed uint64) shardtest.Shard { return shardtest.New(seed, 2, 70_000) }

const uuidPattern = `([0-9a-f-]{36})`

func visitShards(v visit) {
	whole, sent := sampleShard(1), sampleShard(2)
	path := "/objects/" + whole.Hash.Hex()
	v.send(200, fmt.Sprintf("PUT %s.2?edition=%s&size=%d", path, whole.Edition, whole.Size), string(whole.Blocks))
	v.send(200, "GET "+path+".2", "")
	v.send(200, "HEAD "+path+".2", "")
	v.send(200, fmt.Sprintf("GET %s.2?edition=%s&first=1&count=1", path, whole.Edition), "")
	v.send(404, "GET "+path+".3", "")
	v.send(400, "PUT "+path+".2", "")

	v.learn("temp", uuidPattern, v.with(shape).text(200, fmt.Sprintf("POST /temp/-.2?size=%d&resumable=true", sent.Size), ""))
	v.send(200, "PATCH /temp/{temp}?epoch=0&stripe=0&offset=0&sync=true", string(sent.Run(0, 1)))
	v.send(416, "PATCH /temp/{temp}?epoch=0&stripe=2&offset=0", string(sent.Run(2, 1)))
	v.send(200, "PATCH /temp/{temp}", string(sent.Run(1, 2)))
	v.send(200, "HEAD /temp/{temp}", "")
	v.send(200, "GET /temp/{temp}", "")
	v.with(shape).send(200, "POST /calls/temps", "")
	v.with(shape).send(200, "POST /calls/stat-temp", v.expand(`{"temp":"{temp}"}`))
	v.send(200, fmt.Sprintf("PUT /temp/{temp}?hash=%s&edition=%s&size=%d", sent.Hash.Hex(), sent.Edition, sent.Size), "")
	v.send(200, "DELETE /temp/{temp}", "")
}

func visitCalls(v visit) {
	s := sampleShard(1)
	id := fmt.Sprintf(`"hash":"%s","edition":"%s","number":2`, s.Hash, s.Edition)
	v.send(200, "POST /calls/join", `{"clusterId":"ours"}`)
	v.send(409, "POST /calls/join", `{"clusterId":"theirs"}`)
	v.send(200, "POST /calls/locate", fmt.Sprintf(`{"hashes":["%s"]}`, s.Hash))
	v.send(200, "POST /calls/verify", `{"id":{`+id+`}}`)
	v.send(200, "POST /calls/inspect", `{"id":{`+id+`}}`)
	v.send(200, "POST /calls/mark", `{"ids":[{`+id+`}]}`)
	v.with(shape).send(200, "POST /calls/list", `{"after":{`+id+`},"limit":1}`)
	v.learn("mark", `"mark":(\d+)`, v.with(shape).text(200, "POST /calls/list", `{"limit":10}`))
	v.send(200, "POST /calls/purge", v.expand(`{"clusterId":"ours","marked":[{`+id+`,"mark":{mark},"surplus":true}]}`))
	delete(v.values, "{mark}") // It may be a short number that other facts have too.
	v.with(shape).send(200, "DELETE /objects/"+sampleShard(2).Hash.Hex(), "")
	v.send(200, "POST /calls/set-backups", fmt.Sprintf(
		`{"clusterId":"ours","backups":[{"hash":"%s","edition":"%s","size":1,"taken":"2001-01-01T00:00:00Z"}]}`, s.Hash, s.Edition))
	v.send(200, "POST /calls/set-draining", `{"draining":true}`)
	v.with(shape).send(200, "POST /calls/status", "")
	v.send(200, "POST /calls/set-draining", `{"draining":false}`)
	v.send(200, "POST /calls/tidy", "")
}

func visitVolumes(v visit) {
	post := func(ret int, path, body, bodyType string) {
		v.t.Helper()
		if answer := v.text(200, "POST "+path, v.expand(body), "Content-Type", bodyType); !regexp.MustCompile(fmt.Sprintf(`"ret":%d\b`, ret)).MatchString(answer) {
			v.t.Fatalf("POST %s: want the ret %d, got %s", path, ret, answer)
		}
	}
	const fields = "application/x-www-form-urlencoded"
	post(1, "/add_free_volume", "n=3&bdir={root}/own&idir={root}/own", fields)
	post(1, "/add_volume", "vid=1", fields)
	post(8000, "/add_volume", "vid=1", fields)
	post(1, "/upload", form("a", "one needle", "vid", "1", "key", "1", "cookie", "7"), formType)
	post(1, "/uploads", form("b", "another", "vid", "1", "keys", "2", "cookies", "8"), formType)
	v.send(200, "GET /get?vid=1&key=1&cookie=7", "")
	v.send(200, "HEAD /get?vid=1&key=1&cookie=7", "")
	v.send(206, "GET /get?vid=1&key=1&cookie=7", "", "Range", "bytes=1-2")
	post(1, "/del", "vid=1&key=2", fields)
	v.send(404, "GET /get?vid=1&key=2&cookie=8", "")

	own := filepath.Join(v.server.Root, "own")
	check(v.t, os.WriteFile(filepath.Join(own, "copy.dat"), []byte(readFile(v.t, own, "1.dat")), 0o600))
	post(1, "/compact_volume", "vid=1", fields)
	post(1, "/bulk_volume", "vid=2&bfile={root}/own/copy.dat&ifile={root}/own/copy.idx", fields)
	v.with(shape).send(200, "GET /info", "")
}

// wantDataRoutesServed requires a request for each route in the tables of the
// release's manual, and for each call that it declares.
func (v visit) wantDataRoutesServed(released edition) {
	for _, page := range []string{"docs/data-server.md", "docs/volumes.md"} {
		for _, row := range released.find(v.t, page, "(?m)^\\| (?:`([A-Z]+)`, )?`([A-Z]+) (/\\w+)") {
			for method := range strings.FieldsSeq(row[1] + " " + row[2]) {
				v.wantServed(method+" "+row[3], func(r *http.Request) bool {
					return r.Method == method && strings.HasPrefix(r.URL.Path+"/", row[3]+"/")
				})
			}
		}
	}
	for _, call := range released.find(v.t, "lib/shard/wire/wire.go", `Call = "(.+)"`) {
		v.wantServed("the call "+call[1], func(r *http.Request) bool { return r.URL.Path == "/calls/"+call[1] })
	}
}
