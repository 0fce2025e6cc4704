package recovery

import (
	"bytes"
	"encoding/json"
	"fmt"
	"net/url"
	"strings"

	"github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/aws/aws-sdk-go-v2/service/s3/types"

	"hexad/test/harness"
)

// fileSize is past the size up to which shards are kept in volumes.
const fileSize = 2_200_000

// changeEverything makes changes of every kind. Each round also undoes or replaces some of the
// last one's, so that a catalog which misses a round both lacks and has too much.
func (w *world) changeEverything() {
	w.t.Helper()
	w.rounds++
	this := func(name string) string { return fmt.Sprint(name, w.rounds) }
	last := func(name string) string { return fmt.Sprint(name, w.rounds-1) }

	w.setRules(rules{Name: "docs", Keep: 50 + w.rounds})
	w.setRules(rules{Name: this("open"), TTL: "30d", Public: true})
	w.setRules(rules{Name: this("doomed"), Public: true})
	w.addKey(this("reader"))
	w.addKey(this("doomed"))
	w.removeKey(w.addKey(this("brief")))

	w.tag(w.put("docs/a"), this("latest"))
	w.remove(w.put("docs/a")) // its number stays spent
	w.tag(w.versions["docs/a"][0], this("oldest"))
	for _, name := range []string{"deleted", "removed", "uncovered", "uncovered", "undeleted", "ü ../\x1b[31m\n", strings.Repeat("n", 1000)} {
		w.put(this(name))
	}
	w.delete(this("undeleted"))
	w.write(this("empty"), nil, "")
	w.write(this("expiring"), w.unique(10), "?ttl=1y")
	w.copy(w.latest("docs/a"), this("copied"))
	w.changeThroughS3()

	if w.rounds == 2 {
		w.write("large", w.unique(fileSize), "")
	}
	if w.rounds > 1 {
		w.delete(last("deleted"))
		for _, name := range []string{"removed", "uncovered", "undeleted"} {
			w.remove(w.latest(last(name)))
		}
		w.expect(w.API[0].Client, 200, "DELETE", "/collections/"+last("doomed"), "")
		delete(w.collections, last("doomed"))
		w.removeKey(w.keys[last("doomed")])
		w.removeKey(w.keys["again"])
	}
	w.addKey("again")
	w.verifyListing(w.API[0])
}

// front takes the API servers that run in turn, so that one name's changes are in several streams.
func (w *world) front() *harness.Client {
	if w.turns++; w.Front(w.turns).Running() {
		return w.Front(w.turns).Client
	}
	return w.API[0].Client
}

func (w *world) s3() *s3.Client { return w.API[0].S3(w.API[0].S3Address) }

// unique is content that the store has not seen.
func (w *world) unique(size int) []byte {
	w.seeds++
	return harness.Random(w.seeds, size)
}

// acknowledged adds a version to the model, which must give it the number that the store did.
func (w *world) acknowledged(v *version, answer harness.Answer) *version {
	w.t.Helper()
	if got := decode[harness.Version](w.t, answer); got.Version != w.add(v).Version {
		w.t.Fatalf("%.100q got the number %d, want %d", v.Name, got.Version, v.Version)
	}
	return v
}

func (w *world) put(name string) *version {
	w.t.Helper()
	return w.write(name, w.unique(100), "")
}

func (w *world) write(name string, data []byte, query string) *version {
	w.t.Helper()
	return w.acknowledged(w.send(name, data, query))
}

// send writes a version, and leaves it to the caller to tell the model.
func (w *world) send(name string, data []byte, query string) (*version, harness.Answer) {
	w.t.Helper()
	v := &version{line{Name: name, ContentType: "text/x-round", Meta: map[string]string{"digest": harness.Digest(data)}}, data}
	return v, w.expect(w.front(), 200, "PUT", harness.ObjectPath(name)+query, string(data),
		"Digest", harness.Digest(data), "Content-Type", v.ContentType, "X-Meta-Digest", v.Meta["digest"])
}

func (w *world) copy(source *version, name string) {
	w.t.Helper()
	v := *source
	v.Name = name
	w.acknowledged(&v, w.expect(w.front(), 200, "POST", "/copy/"+name+"?from="+url.QueryEscape(source.Name), ""))
}

func (w *world) delete(name string) {
	w.t.Helper()
	w.acknowledged(&version{line: line{Name: name, Deleted: true}}, w.expect(w.front(), 200, "DELETE", harness.ObjectPath(name), ""))
}

func (w *world) remove(v *version) {
	w.t.Helper()
	w.expect(w.front(), 200, "DELETE", harness.VersionPath(v.Name, v.Version), "")
	w.drop(v)
}

func (w *world) tag(v *version, value string) {
	w.t.Helper()
	bucket, key, _ := strings.Cut(v.Name, "/")
	_, err := w.s3().PutObjectTagging(w.t.Context(), &s3.PutObjectTaggingInput{
		Bucket: &bucket, Key: &key, VersionId: new(fmt.Sprint(v.Version)), Tagging: &types.Tagging{TagSet: []types.Tag{{Key: new("tag"), Value: &value}}},
	})
	check(w.t, err)
	v.Tags = map[string]string{"tag": value}
}

// changeThroughS3 uses a bucket without versioning, in which a write removes the version before it.
func (w *world) changeThroughS3() {
	w.t.Helper()
	ctx, client, bucket, key, data := w.t.Context(), w.s3(), new("plain"), new("replaced"), w.unique(100)
	if w.rounds == 1 {
		_, err := client.CreateBucket(ctx, &s3.CreateBucketInput{Bucket: bucket})
		check(w.t, err)
		w.collections["plain"] = rules{Name: "plain", Keep: 1}
	} else {
		w.drop(w.latest("plain/replaced"))
	}
	w.origin = fmt.Sprintf("https://round%d.example", w.rounds)
	_, err := client.PutBucketCors(ctx, &s3.PutBucketCorsInput{Bucket: bucket, CORSConfiguration: &types.CORSConfiguration{
		CORSRules: []types.CORSRule{{AllowedMethods: []string{"GET"}, AllowedOrigins: []string{w.origin}}},
	}})
	check(w.t, err)

	upload, err := client.CreateMultipartUpload(ctx, &s3.CreateMultipartUploadInput{Bucket: bucket, Key: key, ContentType: new("text/x-parts")})
	check(w.t, err)
	part, err := client.UploadPart(ctx, &s3.UploadPartInput{Bucket: bucket, Key: key, UploadId: upload.UploadId, PartNumber: new(int32(1)), Body: bytes.NewReader(data)})
	check(w.t, err)
	_, err = client.CompleteMultipartUpload(ctx, &s3.CompleteMultipartUploadInput{
		Bucket: bucket, Key: key, UploadId: upload.UploadId,
		MultipartUpload: &types.CompletedMultipartUpload{Parts: []types.CompletedPart{{PartNumber: new(int32(1)), ETag: part.ETag}}},
	})
	check(w.t, err)
	w.add(&version{line{Name: "plain/replaced", ContentType: "text/x-parts"}, data})
}

// Rules and keys change through the first API server, since others may use the old ones for some seconds.

func (w *world) setRules(r rules) {
	w.t.Helper()
	query := fmt.Sprintf("?keep=%d&public=%t", r.Keep, r.Public)
	if r.TTL != "" {
		query += "&ttl=" + r.TTL
	}
	w.expect(w.API[0].Client, 200, "PUT", "/collections/"+r.Name+query, "")
	w.collections[r.Name] = r
}

func (w *world) addKey(id string) key {
	w.t.Helper()
	k := key{ID: id, Secret: fmt.Sprintf("%x", w.unique(8)), Read: []string{fmt.Sprint("open", w.rounds, "/")}}
	body, err := json.Marshal(k)
	check(w.t, err)
	w.expect(w.API[0].Client, 200, "POST", "/keys", string(body))
	w.keys[id] = k
	return k
}

func (w *world) removeKey(k key) {
	w.t.Helper()
	w.expect(w.API[0].Client, 200, "DELETE", "/keys/"+k.ID, "")
	delete(w.keys, k.ID)
	w.revoked = append(w.revoked, k)
}
