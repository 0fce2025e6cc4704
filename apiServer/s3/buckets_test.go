package s3_test

import (
	"context"
	"net/http/httptest"
	"reflect"
	"strings"
	"sync"
	"testing"
	"time"

	"hexad/lib/object"
)

func TestBuckets(t *testing.T) {
	s := newSite(t, "", 0)
	for _, name := range []string{"ab", "Upper", "a_b", "a..b", "-ab", "10.0.0.1", strings.Repeat("a", 64)} {
		s.want("400 InvalidBucketName", "PUT /"+name, "")
	}
	s.want("200", "PUT /a.b-c", "<CreateBucketConfiguration><LocationConstraint>eu-west-1</LocationConstraint></CreateBucketConfiguration>")
	s.equal(s.want("200", "HEAD /a.b-c", "").Header.Get("X-Amz-Bucket-Region"), "eu-west-1")
	s.equal(s.want("200", "GET /?max-buckets=1", "").all("Name|ContinuationToken"), "a.b-c a.b-c")
	s.equal(s.want("200", "GET /?continuation-token=a.b-c", "").all("Name|ContinuationToken"), "box")

	s.want("404 NoSuchTagSet", "GET /box?tagging", "")
	s.want("204", "PUT /box?tagging", "<Tagging><TagSet><Tag><Key>a</Key><Value>&lt;</Value></Tag></TagSet></Tagging>")
	s.equal(s.want("200", "GET /box?tagging", "").all("Key|Value"), "a &lt;")
	s.want("200", "POST /box/k?uploads", "")
	s.want("204", "DELETE /box", "")
	s.want("404 NoSuchBucket", "PUT /box?versioning", "<VersioningConfiguration><Status>Enabled</Status></VersioningConfiguration>")
	s.want("200", "PUT /box", "")
	s.equal(s.want("200", "GET /box?uploads", "").all("Key"), "")
}

func TestLifecycleBecomesCollectionRules(t *testing.T) {
	s := newSite(t, "", 0)
	rules := func(bodies ...string) string {
		return "<LifecycleConfiguration><Rule>" + strings.Join(bodies, "</Rule><Rule>") + "</Rule></LifecycleConfiguration>"
	}
	const on, expire, tag = "<Status>Enabled</Status>", "<Expiration><Days>2</Days></Expiration>", "<Tag><Key>k</Key><Value>v</Value></Tag>"
	for body, outcome := range map[string]string{
		on:                "400 InvalidRequest",
		expire:            "400 MalformedXML",
		on + expire + tag: "400 MalformedXML", // outside a Filter, it would narrow nothing
		on + expire + "<Filter><Prefx>a</Prefx></Filter>":                           "400 MalformedXML",
		on + expire + "<Filter><Prefix>a</Prefix><And>" + tag + "</And></Filter>":   "400 MalformedXML",
		on + expire + "<Filter><ObjectSizeLessThan>0</ObjectSizeLessThan></Filter>": "400 InvalidArgument",
		on + expire + "<Transition><Days>1</Days></Transition>":                     "400 InvalidStorageClass",
		on + "<Expiration><Days>0</Days></Expiration>":                              "400 InvalidArgument",
		on + "<Expiration><Days>213504</Days></Expiration>":                         "400 InvalidArgument",
		on + "<Expiration><Date>2030-01-01T12:00:00Z</Date></Expiration>":           "400 InvalidArgument",
		on + "<NoncurrentVersionExpiration></NoncurrentVersionExpiration>":          "400 InvalidArgument",
	} {
		s.want(outcome, "PUT /box?lifecycle", rules(body))
	}
	s.want("404 NoSuchLifecycleConfiguration", "GET /box?lifecycle", "")

	s.want("200", "PUT /box?lifecycle", rules(
		on+expire+"<Filter><And><Prefix>a/</Prefix>"+tag+"<ObjectSizeGreaterThan>5</ObjectSizeGreaterThan></And></Filter>",
		"<Status>Disabled</Status>"+expire,
		on+`<Prefix>b/</Prefix><Expiration><Date>2030-01-01T00:00:00Z</Date></Expiration>
			<NoncurrentVersionExpiration><NoncurrentDays>3</NoncurrentDays><NewerNoncurrentVersions>4</NewerNoncurrentVersions></NoncurrentVersionExpiration>`,
		on+`<Filter/><Expiration><ExpiredObjectDeleteMarker>true</ExpiredObjectDeleteMarker></Expiration>
			<AbortIncompleteMultipartUpload><DaysAfterInitiation>1</DaysAfterInitiation></AbortIncompleteMultipartUpload>`))
	s.equal(s.want("200", "GET /box?lifecycle", "").all("Status"), "Enabled Disabled Enabled Enabled")
	wantRules := func(want ...object.LifecycleRule) {
		collection, err := s.Store.Collection(t.Context(), "box")
		if s.must(err); !reflect.DeepEqual(collection.Lifecycle, want) {
			t.Errorf("the collection's rules are %+v", collection.Lifecycle)
		}
	}
	const day = 24 * time.Hour
	wantRules(
		object.LifecycleRule{Prefix: "a/", Tags: map[string]string{"k": "v"}, LargerThan: 5, After: 2 * day},
		object.LifecycleRule{Prefix: "b/", On: time.Date(2030, 1, 1, 0, 0, 0, 0, time.UTC), OlderAfter: 3 * day, KeepOlder: 4},
		object.LifecycleRule{LoneMarkers: true, UploadsAfter: day})
	s.want("204", "DELETE /box?lifecycle", "")
	wantRules()
}

// slowClient takes an answer only once it is released.
type slowClient struct {
	*httptest.ResponseRecorder
	reached, released chan struct{}
}

func (c slowClient) Write(p []byte) (int, error) {
	c.reached <- struct{}{}
	<-c.released
	return c.ResponseRecorder.Write(p)
}

func TestSlowClientsHoldFewListings(t *testing.T) {
	s := newSite(t, "", 1000)
	reached, released := make(chan struct{}), make(chan struct{})
	var group sync.WaitGroup
	for i := range 100 {
		r := s.request([]string{"GET /box", "GET /box?versions"}[i%2], "")
		group.Go(func() { s.server.Config.Handler.ServeHTTP(slowClient{httptest.NewRecorder(), reached, released}, r) })
		<-reached
	}
	ctx, cancel := context.WithTimeout(t.Context(), 50*time.Millisecond)
	defer cancel()
	another := httptest.NewRecorder()
	s.server.Config.Handler.ServeHTTP(another, s.request("GET /box", "").WithContext(ctx))
	s.equal(answer{body: another.Body.String()}.all("Code"), "SlowDown")
	s.want("200", "PUT /box/k", "hello")
	close(released)
	group.Wait()
	s.want("200", "GET /box", "")
}
