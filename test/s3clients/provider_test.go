//go:build allclients

package s3clients

import (
	"path/filepath"
	"testing"

	"hexad/test/services"
)

// The provider takes 1 GB, and waits a minute for a lifecycle configuration to settle, so CI leaves this test out.
func TestOpenTofuProvider(t *testing.T) {
	t.Parallel()
	plugins, server := filepath.Join(services.Clients(t, "provider", openTofuPins), "env/plugins"), serve(t, nil)
	tofu := newOpenTofu(t, behindNginx(t, server, readFile(t, nginxFile), false), "opentofu/bucket.tf")
	tofu.run("init", "-plugin-dir="+plugins)
	tofu.run("apply", "-auto-approve")
	if page, err := server.Get(t.Context(), "site/index.html", 0); err != nil || string(page) != "<p>Hello</p>" {
		t.Errorf("the object is %q: %v", page, err)
	}
	// This fails if anything reads back otherwise than it was written.
	tofu.run("plan", "-detailed-exitcode")
	tofu.run("destroy", "-auto-approve")
	if left, err := server.Versions(t.Context(), ""); err != nil || len(left) > 0 {
		t.Errorf("destroying everything leaves %v, %v", left, err)
	}
}
