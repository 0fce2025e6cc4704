package operator

import (
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"hexad/lib/upkeep/report"
)

func TestASlipNeverWidensAPrune(t *testing.T) {
	read := func(body string) (report.Request, error) {
		return readRequest(httptest.NewRequest(http.MethodPost, "/cluster/prune", strings.NewReader(body)))
	}
	for body, mentions := range map[string]string{
		`{"keep":1,"prefix":""}`: "prefix", `{"keep":1,"Prefix":null}`: "prefix", `{"keep":1,"prefix":"tmp/","prefix":""}`: "twice",
		`{"dryRun":true,"dryrun":false}`: "twice", `{"dryRun":null}`: "dryRun", `{"dry_run":true}`: "dry_run", `null`: "object", `{} {}`: "follows",
	} {
		if request, err := read(body); err == nil || !strings.Contains(err.Error(), mentions) {
			t.Errorf("%s gives %+v and %v", body, request, err)
		}
	}
	want := report.Request{DryRun: true, Keep: 1, Prefix: "tmp/"}
	if got, err := read("\uFEFF" + `{"dryRun":true,"keep":1,"prefix":"tmp/"}` + "\r\n"); err != nil || got != want {
		t.Errorf("got %+v, %v", got, err)
	}
}
