package assembly

import (
	"log/slog"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"time"

	"hexad/internal/node"
	"hexad/lib/backup"
	"hexad/lib/catalog"
	"hexad/lib/daemon"
	"hexad/lib/object/objecttest"
)

func TestAKeylessServerOffLoopbackCanRestore(t *testing.T) {
	log := slog.New(slog.DiscardHandler)
	rig := objecttest.New(t, objecttest.Options{})
	rig.Put("a", []byte("a"))
	if _, err := backup.New(backup.Config{Store: rig.Store, Keep: 1, Log: log}).Save(t.Context()); err != nil {
		t.Fatal(err)
	}
	for _, hasKeys := range []bool{false, true} {
		names := objecttest.NewCatalog(t)
		if hasKeys {
			if _, err := names.PutRecord(t.Context(), catalog.Record{Kind: catalog.KindKey, Key: "k", Body: []byte("{}")}); err != nil {
				t.Fatal(err)
			}
		}
		// Nothing listens: the address only makes the server take itself for exposed.
		s := &server{
			Settings: &Settings{Backup: BackupSettings{Keep: 1}}, address: "0.0.0.0:1",
			store: rig.NewStore(names), registry: daemon.NewRegistry(), log: log,
		}
		s.node = &node.Node{Backups: backup.New(backup.Config{Store: s.store, Keep: 1, Log: log})}
		if err := s.buildBackup(); err != nil {
			t.Fatal(err)
		}
		handler, err := s.buildNative()
		if err != nil {
			t.Fatal(err)
		}
		want := func(method, path, site string, status int) {
			t.Helper()
			request, answer := httptest.NewRequest(method, "http://127.0.0.1"+path, nil), httptest.NewRecorder()
			if site != "" {
				request.Header.Set("Sec-Fetch-Site", site)
			}
			if handler.ServeHTTP(answer, request); answer.Code != status {
				t.Errorf("with keys %v, %s %s: %d %s", hasKeys, method, path, answer.Code, answer.Body)
			}
		}
		want(http.MethodGet, "/objects/a", "", 503)
		if hasKeys {
			want(http.MethodPost, "/restore?from=latest&force=true", "", 503)
			continue
		}
		want(http.MethodPost, "/restore?from=latest", "cross-site", 403)
		want(http.MethodGet, "/objects/a", "", 503)
		want(http.MethodPost, "/restore?from=latest", "", 200)
		want(http.MethodGet, "/objects/a", "", 200)
	}
}

func TestBackupSettingsAreChecked(t *testing.T) {
	for setting, bad := range map[string]BackupSettings{
		"BACKUP_INTERVAL is -1s": {Interval: -time.Second, Keep: 1},
		"BACKUP_INTERVAL is 1ms": {Interval: time.Millisecond, Keep: 1},
		"BACKUP_KEEP is 0":       {},
		"BACKUP_KEEP is 101":     {Keep: 101},
	} {
		if err := (&Settings{Backup: bad}).checkBackup(); err == nil || !strings.Contains(err.Error(), setting) {
			t.Errorf("want %q, got %v", setting, err)
		}
	}
}
