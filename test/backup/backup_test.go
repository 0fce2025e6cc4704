package backup_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"

	"hexad/lib/backup"
	"hexad/lib/content"
	"hexad/test/harness"
)

// settings collect as eagerly as a store can.
func settings(key string) harness.Env {
	return harness.Env{"ADMIN_KEY": key, "GC_GRACE": "2s", "GC_INTERVAL": "500ms", "UPKEEP_LEASE": "2s", "BACKUP_INTERVAL": "0"}
}

// pester reads and writes through a server until stop is called. Each answer must
// be a refusal, or what the whole catalog would have said.
func pester(t *testing.T, server *harness.Server) (stop func()) {
	ctx, cancel := context.WithCancel(t.Context())
	var group sync.WaitGroup
	group.Go(func() {
		for ctx.Err() == nil {
			read, _ := server.Do(ctx, "GET", "/objects/docs/a?version=2", nil)
			write, err := server.Do(ctx, "PUT", "/objects/docs/a", nil, "Digest", harness.Digest(nil), "If-None-Match", "*")
			if err == nil && (read.Status != 503 && read.Status != 200 || write.Status != 503 && write.Status != 412) {
				t.Errorf("meanwhile a read got %d, and a write %s", read.Status, write)
				return
			}
		}
	})
	stop = func() {
		cancel()
		group.Wait()
	}
	t.Cleanup(stop)
	return stop
}

func TestTheIndexIsDeleted(t *testing.T) {
	t.Parallel()
	store := harness.Cluster(t, &programs, harness.Options{Env: settings(adminKey)})
	check(t, store.Start(t.Context()))
	// A write before that would make the journal take a backup of its own.
	check(t, store.AwaitJournal(t.Context()))
	first, second := store.API[0], store.API[1]
	w := fill(t, first)
	wantText(t, hexad(t, second, "backup", "--save"), "Stored the backup", "8 versions and 2 collections and keys")
	newer := addNewer(t, first)

	check(t, store.Index().Delete(t.Context()))
	stop := pester(t, second)
	awaitRefusal(t, first)
	awaitRefusal(t, second)
	expect(t, as(first, ""), 401, "POST", "/restore?from=latest", "")
	wantText(t, hexad(t, first, "backup", "--list"), "TAKEN", "  6  ")
	report := hexad(t, first, "restore", "--without-journal")
	w.verify(t, first)
	w.verify(t, second)
	stop()
	wantText(t, hexad(t, second, "restore"), "restored already")
	wantKept(t, second, report, newer)

	// Collection works again once it is released, and still spares the backup.
	garbage := content.Sum(newer[0]).Hex()
	expect(t, first, 200, "DELETE", "/objects/lost+found/"+garbage+"?version=1", "")
	hexad(t, first, "gc", "--release")
	harness.Eventually(t, func(ctx context.Context) error {
		// A locate would clear the marks, and so would an audit.
		answer, err := first.Do(ctx, "POST", "/cluster/gc", []byte(`{"dryRun":true}`))
		if err == nil && (answer.Status != 200 || bytes.Contains(answer.Body, []byte(`"removal"`))) {
			err = errors.New(answer.String())
		}
		return err
	})
	expect(t, first, 404, "GET", "/locate/"+garbage, "")
	wantText(t, hexad(t, first, "backup", "--list"), "  6  ")
}

func TestServeLosesItsCatalogDirectory(t *testing.T) {
	t.Parallel()
	store := harness.Serve(t, &programs, harness.Options{Env: settings("")})
	server := store.API[0]
	restart := func(interval string) {
		server.Env["BACKUP_INTERVAL"] = interval
		check(t, server.Launch())
		check(t, server.AwaitOK(t.Context(), "/healthz"))
	}
	check(t, store.Start(t.Context()))
	w := fill(t, server)
	check(t, store.Stop(t.Context()))

	// Nobody asks for this backup.
	restart("1s")
	harness.Eventually(t, func(ctx context.Context) error {
		answer, err := server.Do(ctx, "GET", "/cluster", nil)
		if err == nil && !bytes.Contains(answer.Body, []byte(`"lastBackup"`)) {
			err = errors.New("there is no backup")
		}
		return err
	})
	wantText(t, string(expect(t, server, 200, "GET", "/metrics", "").Body), "\nhexad_backup_age_seconds ", "\nhexad_backup_interval_seconds 1\n")
	store.Kill()
	restart("0")
	newer := addNewer(t, server)
	store.Kill()

	check(t, os.RemoveAll(filepath.Join(store.Dir(), "catalog")))
	server.Env["REBUILD_CATALOG"] = "false"
	restart("1s")
	awaitRefusal(t, server)
	report := hexad(t, server, "restore", "--without-journal")
	w.verify(t, server)
	wantKept(t, server, report, newer)
}

func TestMoveFromServeToACluster(t *testing.T) {
	t.Parallel()
	single := harness.Serve(t, &programs, harness.Options{Env: settings(adminKey)})
	check(t, single.Start(t.Context()))
	w := fill(t, single.API[0])
	stream := hexad(t, single.API[0], "backup")
	hexad(t, single.API[0], "backup", "--save")
	newer := addNewer(t, single.API[0])
	check(t, single.Stop(t.Context()))

	cluster := harness.Cluster(t, &programs, harness.Options{Env: settings(adminKey), APIServers: 1})
	for i, server := range cluster.Data {
		server.Env["STORAGE_ROOT"] = single.Roots[i]
		check(t, server.Launch())
	}
	for _, server := range cluster.Data {
		check(t, server.AwaitOK(t.Context(), "/readyz"))
	}
	server := cluster.API[0]
	check(t, server.Launch())
	awaitRefusal(t, server)
	hexad(t, server, "restore", "--without-journal")
	w.verify(t, server)

	// Both catalogs give the same backup, and a stream from one restores the other.
	// The restore has stored one for the journal to go on from.
	wantText(t, hexad(t, server, "backup", "--save"), "Nothing has changed")
	if digest(t, hexad(t, server, "backup")) != digest(t, stream) {
		t.Error("the cluster's backup differs from serve's")
	}
	check(t, cluster.Index().Delete(t.Context()))
	awaitRefusal(t, server)
	report, _ := command{server: server, stdin: strings.NewReader(stream)}.run(t, "restore", "--without-journal", "-")
	w.verify(t, server)
	wantKept(t, server, report, newer)
}

func digest(t *testing.T, stream string) content.Hash {
	t.Helper()
	summary, err := backup.Verify(strings.NewReader(stream))
	check(t, err)
	return summary.Digest
}

func TestMistakes(t *testing.T) {
	t.Parallel()
	store := harness.Serve(t, &programs, harness.Options{Env: settings(adminKey)})
	check(t, store.Start(t.Context()))
	server := store.API[0]
	w := fill(t, server)
	dir := t.TempDir()
	file, cut := filepath.Join(dir, "catalog.hexad"), filepath.Join(dir, "cut.hexad")
	hexad(t, server, "backup", file)
	whole, err := os.ReadFile(file)
	check(t, errors.Join(err, os.WriteFile(cut, whole[:len(whole)-9], 0o600)))
	wantText(t, hexad(t, server, "backup", "--verify", file), "8 versions")
	absent := content.Sum(nil).Hex()

	for _, c := range []struct {
		command
		args []string
		want string
	}{
		{command{server, nil, 1}, []string{"backup", "--verify", cut}, "cut short"},
		{command{server, nil, 1}, []string{"restore", "--force", cut}, "cut short"},
		{command{server, nil, 7}, []string{"restore", file}, "--force"},
		{command{server, nil, 3}, []string{"restore"}, "list no backup"},
		{command{server, nil, 3}, []string{"restore", "--from", absent}, "no data server lists"},
		{command{server, nil, 3}, []string{"backup", "--from", absent, file}, "no data server lists"},
		{command{server, nil, 2}, []string{"restore", "--from", "yesterday"}, "not a hash"},
		{command{server, nil, 2}, []string{"restore", "--audit", file}, "excludes"},
		{command{server, bytes.NewReader(whole), 2}, []string{"restore"}, "is a pipe"},
		{command{as(server, readerKey), nil, 4}, []string{"backup", file}, "admin"},
		{command{as(server, readerKey), nil, 4}, []string{"restore", "--force", file}, "admin"},
	} {
		_, stderr := c.run(t, c.args...)
		wantText(t, stderr, c.want)
	}
	for _, route := range []string{"GET /backup", "GET /backups/", "POST /backups/", "GET /backups/" + absent, "GET /restore/audit", "POST /restore/salvage"} {
		method, path, _ := strings.Cut(route, " ")
		expect(t, as(server, readerKey), 403, method, path, "")
		expect(t, server, 400, method, path+"?unknown=1", "")
	}
	for _, query := range []string{"", "?from=", "?from=latest&force=yes", "?from=latest&from=nothing"} {
		expect(t, server, 400, "POST", "/restore"+query, "")
	}
	expect(t, server, 400, "POST", "/restore?from=latest", string(whole))
	w.verify(t, server)
	left, err := os.ReadDir(dir)
	if now, _ := os.ReadFile(file); err != nil || len(left) != 2 || !bytes.Equal(now, whole) {
		t.Errorf("failed backups changed the file, or left %v, %v", left, err)
	}

	var stored string
	_, err = fmt.Sscanf(hexad(t, server, "backup", "--save"), "Stored the backup %64s", &stored)
	if check(t, err); content.Sum([]byte(hexad(t, server, "backup", "--from", stored))).Hex() != stored {
		t.Error("a stored backup was fetched with other bytes")
	}
}
