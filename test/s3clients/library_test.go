package s3clients

import (
	"maps"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"hexad/test/harness"
)

// request asks a library for one operation. The drivers in the directories beside this file read it as a line of JSON.
//
//	Op             uses                           answers with
//	make_bucket    Bucket
//	buckets                                       Names
//	remove_bucket  Bucket
//	upload         Bucket, Key, File, Type, Meta
//	download       Bucket, Key, File
//	head           Bucket, Key                    Size, Type, Meta
//	list_objects   Bucket, Prefix, Delimiter      Names in the order given, Sizes, Folders
//	copy           Bucket, Key, Source
//	presign        Bucket, Key, Method            URL
//	delete         Bucket, Keys
type request struct {
	Op        string            `json:"op"`
	Bucket    string            `json:"bucket"`
	Key       string            `json:"key"`
	Keys      []string          `json:"keys"`
	File      string            `json:"file"`
	Type      string            `json:"type"`
	Meta      map[string]string `json:"meta"`
	Prefix    string            `json:"prefix"`
	Delimiter string            `json:"delimiter"`
	Source    string            `json:"source"`
	Method    string            `json:"method"`
}

// reply is what the library made of the server's answers.
type reply struct {
	Error   string
	Names   []string
	Sizes   []int
	Folders []string
	Size    int
	Type    string
	Meta    map[string]string
	URL     string
}

// library is a client library that is set up for one route.
type library struct {
	call func(request) reply
	// noSuchKey is part of the error that it gives for a missing object.
	noSuchKey string
	// basic is set if it has no copies and no delimiters.
	basic bool
}

// job is the ordinary work that every library does, in a bucket of its own.
type job struct {
	library
	t      *testing.T
	via    route
	server *harness.Server
	bucket string
	// tree is what the bucket should hold.
	tree map[string][]byte
}

// testLibrary has a library do the job on each route.
func testLibrary(t *testing.T, connect func(*testing.T, route) library) {
	server := serve(t, nil)
	pages := fillPages(t, server)
	eachRoute(t, server, func(t *testing.T, via route) {
		j := job{library: connect(t, via), t: t, via: via, server: server, bucket: "job-" + via.name, tree: files()}
		j.do(request{Op: "make_bucket"})
		j.store()
		j.wantMetadata("large.bin")
		j.wantMetadata("plain.txt")
		j.tree["native"] = putNatively(t, server, j.bucket+"/native")
		if !j.basic {
			j.copy()
			j.wantFolders()
		}
		j.wantListing(j.bucket, sizes(j.tree))
		j.wantListing("pages", pages)
		j.fetch()
		j.useLinks()
		j.remove()
	})
}

func sizes(tree map[string][]byte) map[string]int {
	all := map[string]int{}
	for name, data := range tree {
		all[name] = len(data)
	}
	return all
}

func (j job) do(r request) reply {
	j.t.Helper()
	if r.Bucket == "" {
		r.Bucket = j.bucket
	}
	answer := j.call(r)
	if answer.Error != "" {
		j.t.Fatalf("%s %q: %s", r.Op, r.Key, answer.Error)
	}
	return answer
}

const contentType = "text/x-job"

// metadata has a name with an underscore, which nginx drops unless it is told not to.
func metadata() map[string]string {
	return map[string]string{"colour": "dark red", "file_name": "a=b; c"}
}

func (j job) store() {
	root := writeTree(j.t, j.tree)
	for key := range j.tree {
		j.do(request{Op: "upload", Key: key, File: filepath.Join(root, key), Type: contentType, Meta: metadata()})
	}
	wantParts(j.t, j.server, j.bucket+"/large.bin")
}

func (j job) wantMetadata(key string) {
	j.t.Helper()
	got := j.do(request{Op: "head", Key: key})
	if got.Size != len(j.tree[key]) || got.Type != contentType || !maps.Equal(got.Meta, metadata()) {
		j.t.Errorf("%q has %d bytes, the type %q and the metadata %q", key, got.Size, got.Type, got.Meta)
	}
}

func (j job) copy() {
	for _, key := range []string{"large.bin", "naïve/日本語/🙂", "q?x#y", "plus+sign", "%2F", "native"} {
		j.do(request{Op: "copy", Key: "copy of " + key, Source: key})
		j.tree["copy of "+key] = j.tree[key]
	}
	j.wantMetadata("copy of q?x#y")
}

func (j job) useLinks() {
	const key = "by link+é"
	j.tree[key] = harness.Random(98, 2<<20)
	j.via.follow(j.t, http.MethodPut, j.do(request{Op: "presign", Method: http.MethodPut, Key: key}).URL, j.tree[key])
	j.via.wantLink(j.t, j.do(request{Op: "presign", Method: http.MethodGet, Key: key}).URL, j.tree[key])
}

func (j job) wantFolders() {
	for prefix, want := range map[string]reply{
		"naïve/":      {Folders: []string{"naïve/日本語/"}},
		"with space/": {Names: []string{"with space/and more.txt"}},
		"pl":          {Names: []string{"plain.txt", "plus+sign"}},
		"d":           {Folders: []string{"deep/", "dot./"}},
	} {
		got := j.do(request{Op: "list_objects", Prefix: prefix, Delimiter: "/"})
		if !slices.Equal(got.Names, want.Names) || !slices.Equal(got.Folders, want.Folders) {
			j.t.Errorf("under %q are the objects %q and the folders %q", prefix, got.Names, got.Folders)
		}
	}
}

func (j job) wantListing(bucket string, want map[string]int) {
	got := j.do(request{Op: "list_objects", Bucket: bucket})
	if !slices.Equal(got.Names, slices.Sorted(maps.Keys(want))) {
		j.t.Errorf("the listing of %s has %d keys, want %d; it begins with %q", bucket, len(got.Names), len(want), got.Names[:min(40, len(got.Names))])
		return
	}
	for i, key := range got.Names {
		if got.Sizes[i] != want[key] {
			j.t.Errorf("%q is listed with %d bytes, want %d", key, got.Sizes[i], want[key])
		}
	}
}

func (j job) fetch() {
	back := j.t.TempDir()
	for key := range j.tree {
		path := filepath.Join(back, key)
		must(j.t, os.MkdirAll(filepath.Dir(path), 0o700))
		j.do(request{Op: "download", Key: key, File: path})
	}
	wantTree(j.t, back, j.tree)
}

func (j job) remove() {
	j.do(request{Op: "delete", Keys: slices.Collect(maps.Keys(j.tree))})
	gone := j.call(request{Op: "download", Bucket: j.bucket, Key: "plain.txt", File: filepath.Join(j.t.TempDir(), "gone")})
	if !strings.Contains(gone.Error, j.noSuchKey) {
		j.t.Errorf("a deleted object gives the error %q, want %s", gone.Error, j.noSuchKey)
	}
	before := j.do(request{Op: "buckets"}).Names
	j.do(request{Op: "remove_bucket"})
	after := j.do(request{Op: "buckets"}).Names
	if !slices.Contains(before, j.bucket) || slices.Contains(after, j.bucket) || !slices.Contains(after, "pages") {
		j.t.Errorf("removing the bucket turns the buckets %q into %q", before, after)
	}
}

// wantParts shows that a client took the multipart path.
func wantParts(t *testing.T, server *harness.Server, name string) {
	t.Helper()
	versions, err := server.Versions(t.Context(), name)
	if err != nil || len(versions) != 1 || !strings.HasPrefix(versions[0].Hash, "parts:") {
		t.Errorf("%s was not stored in parts: %v, %v", name, versions, err)
	}
}
