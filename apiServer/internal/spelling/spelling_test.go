package spelling_test

import (
	"testing"

	"hexad/apiServer/internal/spelling"
)

func TestNearest(t *testing.T) {
	for name, want := range map[string]string{
		"Version_ID": "versionId", "ersionId": "versionId", "evrsionId": "versionId", "versionDi": "versionId", "versionIds": "versionId",
		"ACL": "acl", "acls": "", "sessionId": "", "": "", "-": "",
	} {
		if got := spelling.Nearest(name, "acl", "versionId"); got != want {
			t.Errorf("%q is taken for %q, not %q", name, got, want)
		}
	}
}

func TestAnOrdinaryHeaderCostsNoAllocation(t *testing.T) {
	if n := testing.AllocsPerRun(10, func() { spelling.Nearest("User-Agent", "If-Match", "If-None-Match", "copySource") }); n > 0 {
		t.Errorf("%v allocations", n)
	}
}
