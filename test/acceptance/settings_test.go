package acceptance

import (
	"context"
	"errors"
	"net/http"
	"os/exec"
	"regexp"
	"strings"
	"testing"

	"github.com/aws/aws-sdk-go-v2/service/s3"

	"hexad/internal/pasted/pastedtest"
	"hexad/test/harness"
)

const (
	mountedSecret = "a-secret-in-a-file"
	mountedKey    = "admin:" + mountedSecret
)

// runWith runs a program with nothing but env, and fails if it prints the secret.
func runWith(t *testing.T, pkg string, env harness.Env, args ...string) (stdout, stderr string, err error) {
	t.Helper()
	program, err := programs.Path(pkg)
	check(t, err)
	ctx, cancel := context.WithTimeout(t.Context(), harness.Patience)
	defer cancel()
	var out, problems strings.Builder
	command := exec.CommandContext(ctx, program, args...)
	command.Dir, command.Stdout, command.Stderr, command.Env = t.TempDir(), &out, &problems, []string{}
	for name, value := range env {
		command.Env = append(command.Env, name+"="+value)
	}
	err = command.Run()
	if strings.Contains(out.String()+problems.String(), mountedSecret) {
		t.Errorf("%s %q shows the secret:\n%s%s", pkg, args, &out, &problems)
	}
	return out.String(), problems.String(), err
}

func TestSecretsFromFiles(t *testing.T) {
	t.Parallel()
	options := harness.Options{APIServers: 1, Env: harness.Env{"ADMIN_KEY": mountedKey, "CLUSTER_SECRET": mountedSecret, "S3_ADRESS": mountedSecret}} //nolint:misspell // on purpose
	harness.BothStopped(t, &programs, options, func(t *testing.T, store *harness.Store) {
		for i, server := range store.Servers() {
			for _, name := range []string{"ADMIN_KEY", "CLUSTER_SECRET", "RABBITMQ_SERVER", "ES_SERVER"} {
				// Half of the data servers keep the variable, and must agree with the rest.
				if value := server.Env[name]; value != "" && i%2 == 0 {
					server.Env[name], server.Env[name+"_FILE"] = "", pastedtest.File(t, pastedtest.UTF16(value))
				} else if value != "" {
					server.Env[name] = value + "\r"
				}
			}
		}
		check(t, store.Start(t.Context()))
		api := store.Front(0)
		put(t, api, "mounted", []byte("x"))
		stranger := harness.Client{URL: api.URL, HTTP: api.HTTP}
		_, err := stranger.Expect(t.Context(), http.StatusUnauthorized, http.MethodGet, "/objects/mounted", nil)
		check(t, err)

		env := harness.Env{"HEXAD_SERVER_FILE": pastedtest.File(t, api.URL+"\n"), "HEXAD_KEY_FILE": pastedtest.File(t, mountedKey+" \r\n"), "HEXAD_RETRIES": "1"}
		if stdout, stderr, err := runWith(t, harness.Hexad, env, "get", "mounted", "-"); err != nil || stdout != "x" || !strings.Contains(stderr, "HEXAD_RETRY") {
			t.Errorf("get: %q, %q, %v", stdout, stderr, err)
		}
		if stdout, stderr, err := runWith(t, harness.Hexad, env, "__complete", "get", "mo"); err != nil || !strings.Contains(stdout, "mounted") || stderr != "" {
			t.Errorf("completion: %q, %q, %v", stdout, stderr, err)
		}
		if _, stderr, err := runWith(t, harness.Hexad, env, "bench", "--size=1KiB", "--most=2KiB", "--time=100ms", "--clients=1"); err != nil {
			t.Errorf("bench: %q, %v", stderr, err)
		}
		if len(store.Data) > 0 {
			for pkg, server := range map[string]*harness.Server{harness.APIServer: api, harness.DataServer: store.Data[0]} {
				if _, stderr, err := runWith(t, pkg, server.Env, "--check"); err != nil {
					t.Errorf("%s --check: %q, %v", pkg, stderr, err)
				}
			}
		}
		if logs := store.Logs(1000); strings.Contains(logs, mountedSecret) || strings.Count(logs, "is not a setting") != 1 || !strings.Contains(api.Log(), "is S3_ADDRESS") {
			t.Errorf("want one warning, and no secret:\n%s", logs)
		}
	})
}

func TestAMissingSecretFileStopsEveryProgram(t *testing.T) {
	t.Parallel()
	for _, c := range []struct{ pkg, command, variable string }{
		{harness.Hexad, "serve", "ADMIN_KEY_FILE"}, {harness.Hexad, "status", "HEXAD_KEY_FILE"},
		{harness.APIServer, "--log-level=info", "PREVIOUS_ADMIN_KEY_FILE"}, {harness.DataServer, "--log-level=info", "CLUSTER_SECRET_FILE"},
	} {
		env := harness.Env{c.variable: mountedKey, "LISTEN_ADDRESS": "127.0.0.1:0", "HEXAD_SERVER": "127.0.0.1:0"}
		if _, stderr, err := runWith(t, c.pkg, env, c.command); err == nil || !strings.Contains(stderr, c.variable) || !strings.Contains(stderr, "does not exist") {
			t.Errorf("%v: %q, %v", c, stderr, err)
		}
		if stdout, _, err := runWith(t, c.pkg, env, c.command, "--help"); err != nil || !strings.Contains(stdout, c.variable) {
			t.Errorf("%v --help: %v\n%s", c, err, stdout)
		}
	}
}

// rulesOf describes a collection, apart from its name and its age.
func rulesOf(t *testing.T, server *harness.Server, name string) string {
	t.Helper()
	answer := expect(t, server, http.StatusOK, http.MethodGet, "/collections/"+name, nil)
	return regexp.MustCompile(`"(Name|Created)":"[^"]*"`).ReplaceAllString(string(answer.Body), "")
}

func TestBucketsAreCreatedAtStart(t *testing.T) {
	t.Parallel()
	options := harness.Options{S3: true, Env: harness.Env{"BUCKETS": "photos, logs"}}
	harness.BothStopped(t, &programs, options, func(t *testing.T, store *harness.Store) {
		// The API servers come first, and all at once.
		for _, server := range store.API {
			check(t, server.Launch())
		}
		for _, server := range store.API {
			check(t, server.AwaitOK(t.Context(), "/healthz"))
		}
		check(t, store.Start(t.Context()))
		api := store.Front(1)
		_, err := api.S3(api.S3Address).CreateBucket(t.Context(), &s3.CreateBucketInput{Bucket: new("by-hand")})
		check(t, err)
		if got, want := rulesOf(t, api, "photos"), rulesOf(t, api, "by-hand"); got != want {
			t.Errorf("got %s, and CreateBucket gives %s", got, want)
		}

		expect(t, api, http.StatusOK, http.MethodPut, "/collections/logs?keep=7", nil)
		put(t, api, "native/a", []byte("1"))
		put(t, api, "native/a", []byte("2"))
		before := rulesOf(t, api, "logs")
		check(t, api.Stop(t.Context()))
		api.Env["BUCKETS"], api.Env["S3_ADDRESS"] = "logs,native", ""
		check(t, api.Start(t.Context()))
		if after := rulesOf(t, api, "logs"); after != before {
			t.Errorf("a bucket that existed changed from %s to %s", before, after)
		}
		if rules := rulesOf(t, api, "native"); !strings.Contains(rules, `"Keep":0`) {
			t.Errorf("older versions would be removed: %s", rules)
		}
		if len(store.Data) > 0 {
			return // a cluster need not be ready by the time of its start-up line
		}
		harness.Eventually(t, func(context.Context) error {
			if _, log, _ := strings.Cut(api.Log(), "bucket=native"); !strings.Contains(log, "Hexad is serving") {
				return errors.New("no start-up line follows the bucket's creation")
			}
			return nil
		})
	})
}
