package acceptance

import (
	"context"
	"errors"
	"maps"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"hexad/lib/shard"
	"hexad/test/harness"
)

// wantRefusal runs a copy of a server with some settings changed, and requires it
// to exit with a message that has each of the words.
func wantRefusal(t *testing.T, server *harness.Server, changes harness.Env, words ...string) (said string) {
	t.Helper()
	twin := &harness.Process{
		Name: server.Name, Program: server.Program, Args: server.Args, Env: maps.Clone(server.Env), LogPath: filepath.Join(t.TempDir(), "log"),
	}
	maps.Copy(twin.Env, changes)
	check(t, twin.Launch())
	var exit *exec.ExitError
	if err := twin.Wait(t.Context()); !errors.As(err, &exit) {
		t.Fatalf("%s with %v should have failed: %v\n%s", server.Name, changes, err, twin.Log())
	}
	said = twin.Log()
	for _, word := range words {
		if !strings.Contains(said, word) || strings.Contains(said, "goroutine ") {
			t.Errorf("%s with %v should mention %s, and said:\n%s", server.Name, changes, word, said)
		}
	}
	return said
}

func TestASecondProcessOnADirectoryIsRefused(t *testing.T) {
	both(t, harness.Options{}, func(t *testing.T, store *harness.Store) {
		data := harness.Random(1, large)
		put(t, store.Front(0), "kept", data)
		// Had the second process cleared the temp directory, this write would fail.
		next := harness.Random(2, 2*large)
		writing := beginPut(t, store.Front(0), "/objects/next", next, large)
		awaitTemps(t, store, true)
		wantRefusal(t, store.Servers()[0], harness.Env{"LISTEN_ADDRESS": "127.0.0.1:0"}, store.Dir(), "another")

		_, err := writing.Write(next[large:])
		check(t, err)
		writing.answer(t, 200)
		awaitShards(t, store, next, shard.Count)
		wantObject(t, store.Front(0), "kept", 0, data)
	})
}

func TestServeSaysWhereItIsAndWhatToTry(t *testing.T) {
	t.Parallel()
	store := harness.Serve(t, &programs, harness.Options{})
	check(t, store.Start(t.Context()))
	server := store.Front(0)
	harness.Eventually(t, func(context.Context) error {
		if said := server.Log(); !strings.Contains(said, "curl "+server.URL+"/objects/") {
			return errors.New("it said: " + said)
		}
		return nil
	})
}

func TestServersStartInAnyOrder(t *testing.T) {
	t.Parallel()
	orders := map[string]func(*harness.Store) [][]*harness.Server{
		"API servers first": func(s *harness.Store) [][]*harness.Server { return [][]*harness.Server{s.API, s.Data} },
		"all at once":       func(s *harness.Store) [][]*harness.Server { return [][]*harness.Server{s.Servers()} },
		"interleaved": func(s *harness.Store) [][]*harness.Server {
			return [][]*harness.Server{s.Data[:2], s.API[:1], s.Data[2:4], s.API[1:], s.Data[4:]}
		},
	}
	for name, order := range orders {
		t.Run(name, func(t *testing.T) {
			store := harness.Cluster(t, &programs, harness.Options{})
			waves := order(store)
			for i, wave := range waves {
				for _, server := range wave {
					check(t, server.Launch())
				}
				for _, server := range wave {
					check(t, server.AwaitOK(t.Context(), "/healthz"))
				}
				if i < len(waves)-1 && store.Front(0).Running() {
					wantCause(t, expect(t, store.Front(0), 503, "GET", "/readyz", nil))
				}
			}
			check(t, store.Start(t.Context()))
			data := []byte(name)
			put(t, store.Front(0), "a", data)
			awaitShards(t, store, data, shard.Count)
			wantObject(t, store.Front(1), "a", 0, data)
		})
	}
}

func TestSIGTERMLetsARequestFinish(t *testing.T) {
	both(t, harness.Options{Env: harness.Env{"DRAIN_TIMEOUT": "1m"}}, func(t *testing.T, store *harness.Store) {
		server, data := store.Front(0), harness.Random(1, 2*large)
		writing := beginPut(t, server, "/objects/last", data, large)
		awaitTemps(t, store, true)
		server.Signal(syscall.SIGTERM)
		harness.Eventually(t, func(context.Context) error {
			conn, err := net.Dial("tcp", server.Address)
			if errors.Is(err, syscall.ECONNREFUSED) {
				return nil
			} else if err != nil {
				return err
			}
			return errors.Join(errors.New("it still accepts connections"), conn.Close())
		})
		_, err := writing.Write(data[large:])
		check(t, err)
		writing.answer(t, 200)
		check(t, server.Wait(t.Context()))

		check(t, store.Stop(t.Context()))
		awaitTemps(t, store, false)
		check(t, store.Start(t.Context()))
		wantObject(t, store.Front(1), "last", 1, data)
	})
}

func TestSIGTERMDoesNotWaitForEverForAClient(t *testing.T) {
	both(t, harness.Options{Env: harness.Env{"DRAIN_TIMEOUT": "200ms", "STALL_TIMEOUT": "1h", "UPKEEP": "false"}}, func(t *testing.T, store *harness.Store) {
		beginPut(t, store.Front(0), "/objects/never", harness.Random(1, 2*large), large)
		awaitTemps(t, store, true)
		check(t, store.Front(0).Stop(t.Context()))
		awaitTemps(t, store, false)
		check(t, store.Start(t.Context()))
		wantNothingStored(t, store)
	})
}

func TestOffLoopbackAServerNeedsItsSecret(t *testing.T) {
	t.Parallel()
	const refusal = "refusing to start"
	// All mistakes are reported together. A second one, the grace, sees to it that
	// no server of this test ever listens off loopback.
	exposed := func(setting string, more harness.Env) harness.Env {
		env := harness.Env{setting: "0.0.0.0:0", "GC_GRACE": "1s"}
		maps.Copy(env, more)
		return env
	}
	harness.BothStopped(t, &programs, harness.Options{}, func(t *testing.T, store *harness.Store) {
		guarded := func(server *harness.Server, setting, secret, value string) {
			wantRefusal(t, server, exposed(setting, nil), refusal, setting, secret, "ALLOW_ANONYMOUS")
			allowed := wantRefusal(t, server, exposed(setting, harness.Env{"ALLOW_ANONYMOUS": "true"}), "anyone who can reach")
			allowed += wantRefusal(t, server, exposed(setting, harness.Env{secret: value}), "GC_GRACE")
			if strings.Contains(allowed, refusal) {
				t.Errorf("%s refuses %s all the same:\n%s", server.Name, setting, allowed)
			}
		}
		guarded(store.Front(0), "LISTEN_ADDRESS", "ADMIN_KEY", adminKey)
		guarded(store.Front(0), "S3_ADDRESS", "ADMIN_KEY", adminKey)
		if len(store.Data) > 0 {
			guarded(store.Data[0], "LISTEN_ADDRESS", "CLUSTER_SECRET", clusterSecret)
		}
	})
}

func TestABadSettingIsNamed(t *testing.T) {
	t.Parallel()
	harness.BothStopped(t, &programs, harness.Options{}, func(t *testing.T, store *harness.Store) {
		taken, err := net.Listen("tcp", "127.0.0.1:0")
		check(t, err)
		defer taken.Close()
		file := filepath.Join(t.TempDir(), "file")
		check(t, os.WriteFile(file, []byte("neither PEM nor a directory"), 0o600))

		refuses := func(server *harness.Server, settings ...string) {
			for _, setting := range settings {
				name, value, _ := strings.Cut(setting, "=")
				wantRefusal(t, server, harness.Env{name: value}, name)
			}
		}
		everywhere := []string{
			"LISTEN_ADDRESS=12345", "LISTEN_ADDRESS=" + taken.Addr().String(), "GC_GRACE=1s", "GC_GRACE=soon", "LOG_LEVEL=loud", "TLS_CERT=" + file,
		}
		refuses(store.Front(0), everywhere...)
		refuses(store.Front(0), "WRITE_QUORUM=3", "WRITE_QUORUM=many", "SURVIVE=planet", "ADMIN_KEY=no-colon", "S3_ADDRESS=9000")
		refuses(store.Servers()[0], "CAPACITY=lots", "VOLUME_SIZE=33GiB", "STORAGE_ROOT="+file)
		if len(store.Data) == 0 {
			return
		}
		refuses(store.Data[0], everywhere...)
		refuses(store.Data[0], "STORAGE_ROOT=", "TEMP_EXPIRY=-1s", "ADVERTISE_ADDRESS=0.0.0.0:1")
		refuses(store.Front(0), "ES_SERVER=", "ES_SERVER=ftp://127.0.0.1", "ES_SHARDS=0", "ES_REPLICAS=-1")
		for _, server := range []*harness.Server{store.Data[0], store.Front(0)} {
			refuses(server, "LISTEN_ADDRESS=", "RABBITMQ_SERVER=", "RABBITMQ_SERVER=http://127.0.0.1", "NAMESPACE=Upper", "TLS_CA="+file)
		}
	})
}
