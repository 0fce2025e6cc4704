package backup_test

import (
	"context"
	"encoding/json"
	"errors"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"hexad/lib/backup"
	"hexad/test/harness"
)

func TestForceAppliesNoEffectUnasked(t *testing.T) {
	t.Parallel()
	store := harness.Serve(t, &programs, harness.Options{Env: settings(adminKey)})
	check(t, store.Start(t.Context()))
	server := store.API[0]
	put := func(name, text string) {
		_, err := server.Put(t.Context(), name, []byte(text))
		check(t, err)
	}
	expect(t, server, 200, "PUT", "/collections/docs?public=true&keep=1", "")
	expect(t, server, 200, "POST", "/keys/", `{"ID":"reader","Secret":"a-long-reader-secret","Read":["docs/"]}`)
	file := filepath.Join(t.TempDir(), "catalog.hexad")
	hexad(t, server, "backup", file)
	hexad(t, server, "key", "remove", "reader")
	expect(t, server, 200, "DELETE", "/collections/docs", "")
	put("docs/\x1b[31m", "first")
	put("docs/\x1b[31m", "second")
	const latest = "/objects/docs/%1B%5B31m"
	const first = latest + "?version=1"

	stdout, stderr := command{server: server}.run(t, "restore", "--force", file)
	wantText(t, stdout, `withheld    the removed key "reader" can read 2 versions under "docs/"`,
		`withheld    the deleted collection "docs", which covers 2 newer versions, lets anyone read`,
		`withheld    version 1 of "docs/\x1b[31m" is newer than the backup, and goes`)
	wantText(t, stderr, "--accept-effects")
	hexad(t, server, "gc", "--release")
	hexad(t, server, "prune")
	expect(t, server, 200, "GET", first, "")
	expect(t, as(server, ""), 401, "GET", latest, "")
	expect(t, as(server, readerKey), 401, "GET", first, "")

	_, stderr = command{server: server, code: 2}.run(t, "restore", "--accept-effects", file)
	wantText(t, stderr, "needs --force")
	expect(t, server, 400, "POST", "/restore?from=latest&accept-effects=true", "")
	expect(t, server, 400, "POST", "/restore?from=latest&force=true&accept-effects=yes", "")

	var kinds []backup.EffectKind
	for text := range strings.Lines(hexad(t, server, "restore", "--force", "--accept-effects", "--json", file)) {
		var line backup.Line
		if check(t, json.Unmarshal([]byte(text), &line)); line.Effect != nil && line.Effect.State == backup.Applied {
			kinds = append(kinds, line.Effect.Kind)
		}
	}
	if want := []backup.EffectKind{"key", "removed", "public", "keep", "versioning"}; !slices.Equal(kinds, want) {
		t.Errorf("applied %q, want %q", kinds, want)
	}
	harness.Eventually(t, func(ctx context.Context) error {
		_, anyone := as(server, "").Expect(ctx, 200, "GET", latest, nil)
		_, reader := as(server, readerKey).Expect(ctx, 200, "GET", first, nil)
		return errors.Join(anyone, reader)
	})
}
