package release

import (
	"context"
	"encoding/json"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"hexad/lib/upkeep/report"
	"hexad/test/harness"
	"hexad/test/services"
)

func TestAnEmbeddedStoreOpens(t *testing.T) {
	t.Parallel()
	released, today := editions(t)
	store := harness.Serve(t, &programs, quiet())
	upgradeStore(t, store, released, today, func() { check(t, os.RemoveAll(filepath.Join(store.Dir(), "catalog"))) })
}

func TestAClusteredStoreOpens(t *testing.T) {
	t.Parallel()
	released, today := editions(t)
	// They are asked for first, so that they are deleted after the servers have stopped.
	empty := []string{services.Namespace(t), services.Namespace(t)}
	options := quiet()
	options.APIServers = 1
	store := harness.Cluster(t, &programs, options)
	upgradeStore(t, store, released, today, func() {
		setEverywhere(store, "NAMESPACE", empty[0])
		empty = empty[1:]
	})
}

// upgradeStore has the release fill a store, and today's programs take it over.
func upgradeStore(t *testing.T, store *harness.Store, released, today edition, loseCatalog func()) {
	restart := func(change func()) {
		t.Helper()
		check(t, store.Stop(t.Context()))
		change()
		check(t, store.Start(t.Context()))
	}
	released.install(t, store.Servers()...)
	check(t, store.Start(t.Context()))
	s := &stock{visit: newVisit(t, store.API[0]), bytes: map[string]string{}}
	s.addObjects()
	// What follows is found by recovery, since the release is killed.
	restart(func() {})
	s.addBucket()
	s.addUploads()
	s.send(200, "POST /backups/", "")
	backupFile := s.text(200, "GET /backup", "")
	names, uploads := s.surveyNames(), s.surveyUploads()
	store.Kill()

	today.install(t, store.Servers()...)
	setEverywhere(store, "GC_GRACE", "2s")
	check(t, store.Start(t.Context()))
	wantKept(t, names, s.surveyNames())
	wantKept(t, uploads, s.surveyUploads())

	if counts := runPass(t, s.server, "scrub", "{}"); counts.Verified == 0 || counts.Damaged > 0 {
		t.Errorf("the scrub counted %+v", counts)
	}
	if counts := runPass(t, s.server, "gc", `{"wait":true}`); counts.Purged == 0 {
		t.Errorf("the collector did not find the release's garbage: %+v", counts)
	}
	restart(func() { setEverywhere(store, "GC_GRACE", "") })
	wantKept(t, names, s.surveyNames())
	wantKept(t, uploads, s.surveyUploads())
	s.carryOn()

	// The journal would bring back what has changed since, and `hexad serve` would not wait to be asked.
	setEverywhere(store, "REBUILD_CATALOG", "false")
	for _, restore := range [][2]string{{"POST /restore?from=latest&journal=false", ""}, {"POST /restore?journal=false", backupFile}} {
		check(t, store.Stop(t.Context()))
		loseCatalog()
		for _, server := range store.Data {
			check(t, server.Start(t.Context()))
		}
		check(t, s.server.Launch())
		harness.Eventually(t, func(ctx context.Context) error { return seesAllDisks(ctx, s.server) })
		if lines := s.text(200, restore[0], restore[1]); !strings.Contains(lines, `"gone":0,"unreadable":0`) {
			t.Fatalf("%s: %s", restore[0], lines)
		}
		check(t, s.server.AwaitOK(t.Context(), "/readyz"))
		wantKept(t, names, s.surveyNames())
	}
}

func setEverywhere(store *harness.Store, variable, value string) {
	for _, server := range store.Servers() {
		server.Env[variable] = value
	}
}

// seesAllDisks succeeds once an API server reaches six data servers.
func seesAllDisks(ctx context.Context, server *harness.Server) error {
	var cluster report.Cluster
	answer, err := server.Expect(ctx, 200, "GET", "/cluster", nil)
	if err == nil {
		err = json.Unmarshal(answer.Body, &cluster)
	}
	away := func(s report.Server) bool { return !s.AwaySince.IsZero() || len(s.Disks) == 0 }
	if servers := cluster.Servers(); err == nil && (len(servers) != 6 || slices.ContainsFunc(servers, away)) {
		err = fmt.Errorf("%s sees the data servers %+v", server.Name, servers)
	}
	return err
}

// tryPass runs a pass of upkeep, and fails unless that leaves no work.
func tryPass(ctx context.Context, server *harness.Server, task, request string) (report.Counts, error) {
	answer, err := server.Expect(ctx, 200, "POST", "/cluster/"+task, []byte(request))
	if err != nil {
		return report.Counts{}, err
	}
	events, err := harness.Lines[report.Event](answer.Body)
	if err != nil {
		return report.Counts{}, err
	}
	var result *report.Pass
	for _, event := range events {
		result = event.Result
	}
	if result == nil || result.Outcome != report.Done {
		return report.Counts{}, fmt.Errorf("%s ended with %+v", task, result)
	}
	return result.Counts, nil
}

func runPass(t *testing.T, server *harness.Server, task, request string) report.Counts {
	t.Helper()
	counts, err := tryPass(t.Context(), server, task, request)
	check(t, err)
	return counts
}

// survey returns a visit with no facts yet, and the same learnt values.
func (s *stock) survey() visit {
	v := newVisit(s.t, s.server)
	v.values = s.values
	return v
}

// surveyNames reads everything that a backup holds, through both faces, and checks every byte.
func (s *stock) surveyNames() facts {
	v := s.survey()
	for _, path := range slices.Sorted(maps.Keys(s.bytes)) {
		if v.text(200, "GET "+path, "") != s.bytes[path] {
			s.t.Fatalf("%s has other bytes than were stored", path)
		}
	}
	for _, path := range []string{
		"/versions/?detail=true", "/objects/", "/collections/", "/keys", "/search?meta.city=Dhaka", "/search?tag.team=a", "/search?type=text",
	} {
		v.send(200, "GET "+path, "")
	}
	v.send(200, "GET /objects/prose", "", "Accept-Encoding", "gzip")
	v.send(206, "GET /objects/box/parts", "", "Range", fmt.Sprintf("bytes=%d-", smallestPart-10))
	v.send(404, "GET /objects/deleted", "")
	v.send(404, "GET /objects/expired", "")
	v.as(readerKey).send(200, "GET /objects/docs/a", "")
	v.as(readerKey).send(403, "GET /objects/prose", "")
	v.as("removed:a-long-removed-secret").send(401, "GET /objects/docs/a", "")
	v.as("").send(200, "GET /objects/open/a", "")
	v.as("").send(200, "GET {link}", "")

	v = v.throughS3()
	readBucket(v)
	for _, path := range []string{"/box?versions", "/plain?versions", "/box/a?tagging", "/box/a?versionId=1", "/plain/a?versionId=null"} {
		v.send(200, "GET "+path, "")
	}
	for _, path := range []string{"/box/a", "/box/parts"} {
		v.send(200, "HEAD "+path, "", "X-Amz-Checksum-Mode", "ENABLED")
		v.send(200, "GET "+path+"?attributes", "", "X-Amz-Object-Attributes", allAttributes)
	}
	v.as(readerKey).send(200, "GET /docs/a", "")
	v.as("").send(200, "GET {presigned2}", "")
	return v.seen
}

// surveyUploads reads what a backup does not hold.
func (s *stock) surveyUploads() facts {
	v := s.survey()
	v.send(200, "HEAD /temp/{token}", "")
	v.send(200, "GET /backups/", "")
	v.throughS3().send(200, "GET /box?uploads", "")
	v.throughS3().send(200, "GET /box/unfinished?uploadId={upload}", "")
	return v.seen
}
