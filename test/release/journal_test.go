package release

import (
	"os"
	"path/filepath"
	"testing"

	"hexad/test/harness"
)

// Nobody takes a backup, before the upgrade or after it, and none is scheduled.
func TestAReleasedStoreGainsAJournal(t *testing.T) {
	t.Parallel()
	released, today := editions(t)
	options := quiet()
	options.APIServers, options.Env["UPKEEP"], options.Env["UPKEEP_LEASE"] = 1, "true", "2s"
	harness.BothStopped(t, &programs, options, func(t *testing.T, store *harness.Store) {
		released.install(t, store.Servers()...)
		check(t, store.Start(t.Context()))
		server := store.API[0]
		v := newVisit(t, server)
		v.send(200, "PUT /collections/docs?keep=5", "")
		v.send(200, "POST /keys", `{"ID":"reader","Secret":"a-long-reader-secret","Read":["docs/"]}`)
		v.send(200, "POST /keys", `{"ID":"removed","Secret":"a-long-removed-secret","Read":[""]}`)
		v.put("docs/a", "by the release", "X-Meta-City", "Dhaka")
		v.put("docs/removed", "by the release, and removed later")
		check(t, store.Stop(t.Context()))

		today.install(t, store.Servers()...)
		check(t, store.Start(t.Context()))
		check(t, store.AwaitJournal(t.Context()))
		v.put("docs/a", "after the upgrade")
		v.throughS3().send(200, "PUT /docs/a?tagging&versionId=1", tagging)
		v.send(200, "DELETE /objects/docs/removed?version=1", "")
		v.send(200, "DELETE /keys/removed", "")
		v.send(200, "PUT /collections/docs?keep=6", "")
		survey := func() (answers string) {
			for _, path := range []string{"/versions/?detail=true", "/collections/", "/keys", "/objects/docs/a?version=1"} {
				answers += v.text(200, "GET "+path, "")
			}
			return answers + v.as(readerKey).text(200, "GET /objects/docs/a", "")
		}
		before := survey()

		server.Kill()
		if len(store.Data) == 0 {
			check(t, os.RemoveAll(filepath.Join(store.Dir(), "catalog")))
		} else {
			check(t, store.Index().Delete(t.Context()))
			check(t, server.Launch())
			check(t, server.AwaitRefusal(t.Context()))
			v.send(200, "POST /restore?from=latest", "")
		}
		check(t, store.Start(t.Context()))
		if after := survey(); after != before {
			t.Errorf("the store answers\n%s\nand answered\n%s", after, before)
		}
	})
}
