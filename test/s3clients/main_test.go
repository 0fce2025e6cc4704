// Package s3clients runs real S3 clients against the real programs, directly and behind nginx.
// install.sh installs the clients that Debian does not provide.
package s3clients

import (
	"bytes"
	"context"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"os/exec"
	"path/filepath"
	"testing"

	"github.com/aws/aws-sdk-go-v2/service/s3"
	"golang.org/x/sync/errgroup"

	"hexad/test/harness"
)

const (
	keyID  = "clients"
	secret = "secret/with+signs"
)

// programs is built once for all tests.
var programs harness.Programs

func TestMain(m *testing.M) {
	defer programs.Close()
	m.Run()
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func options(env harness.Env) harness.Options {
	all := harness.Env{"ADMIN_KEY": keyID + ":" + secret}
	maps.Copy(all, env)
	return harness.Options{S3: true, Env: all}
}

func serve(t *testing.T, env harness.Env) *harness.Server {
	t.Helper()
	store := harness.Serve(t, &programs, options(env))
	must(t, store.Start(t.Context()))
	return store.API[0]
}

// files is a tree with odd names, empty files, and one that every client sends in parts.
func files() map[string][]byte {
	tree := map[string][]byte{"empty": {}, "deep/er/empty": {}, "large.bin": harness.Random(1, 17<<20+7)}
	for i, name := range []string{
		"plain.txt", "with space/and more.txt", "plus+sign", "100%", "%2F", "a&b=c;d", "q?x#y", `<tag> "quoted" 'too'`,
		"naïve/日本語/🙂", "tab\there", "back\\slash", "~$,@:!*()[]{}^`|", "...", ".hidden", "-dash", "dot./x",
	} {
		tree[name] = harness.Random(uint64(i+2), 1+i*i*300)
	}
	return tree
}

func writeTree(t *testing.T, tree map[string][]byte) string {
	t.Helper()
	root := t.TempDir()
	for name, data := range tree {
		path := filepath.Join(root, name)
		must(t, os.MkdirAll(filepath.Dir(path), 0o700))
		must(t, os.WriteFile(path, data, 0o600))
	}
	return root
}

func wantTree(t *testing.T, root string, tree map[string][]byte) {
	t.Helper()
	missing := maps.Clone(tree)
	must(t, filepath.WalkDir(root, func(path string, entry fs.DirEntry, err error) error {
		if err != nil || entry.IsDir() {
			return err
		}
		name := path[len(root)+1:]
		data, err := os.ReadFile(path)
		if want, ok := tree[name]; !ok || !bytes.Equal(data, want) {
			t.Errorf("%q is not as it was stored", name)
		}
		delete(missing, name)
		return err
	}))
	for name := range missing {
		t.Errorf("%q is missing", name)
	}
}

// program is an outside program that knows nothing but the test's key and settings.
type program struct {
	t    *testing.T
	path string
	// home is its home and working directory.
	home string
	env  []string
}

// newProgram forbids retries where the environment can, since they would hide a fault.
func newProgram(t *testing.T, via route, path string, settings ...string) program {
	home := t.TempDir()
	env := []string{
		"PATH=" + os.Getenv("PATH"), "HOME=" + home, "TMPDIR=" + home, "LC_ALL=C.UTF-8",
		"AWS_CONFIG_FILE=" + os.DevNull, "AWS_SHARED_CREDENTIALS_FILE=" + os.DevNull, "AWS_EC2_METADATA_DISABLED=true",
		"AWS_ACCESS_KEY_ID=" + keyID, "AWS_SECRET_ACCESS_KEY=" + secret, "AWS_DEFAULT_REGION=us-east-1", "AWS_MAX_ATTEMPTS=1",
	}
	if via.certificate != "" {
		for _, name := range []string{"SSL_CERT_FILE", "REQUESTS_CA_BUNDLE", "NODE_EXTRA_CA_CERTS"} {
			env = append(env, name+"="+via.certificate)
		}
	}
	return program{t: t, path: path, home: home, env: append(env, settings...)}
}

// command's process is killed when the test ends, or if it takes far too long.
func (p program) command(arguments ...string) *exec.Cmd {
	ctx, cancel := context.WithTimeout(p.t.Context(), 3*harness.Patience)
	p.t.Cleanup(cancel)
	command := exec.CommandContext(ctx, p.path, arguments...)
	command.Env, command.Dir, command.WaitDelay = p.env, p.home, harness.Patience
	return command
}

// run returns the program's output, and ends the test if the program fails.
func (p program) run(arguments ...string) string {
	p.t.Helper()
	var complaints bytes.Buffer
	command := p.command(arguments...)
	command.Stderr = &complaints
	output, err := command.Output()
	if err != nil {
		p.t.Fatalf("%s %q: %v\n%s%s", p.path, arguments, err, output, &complaints)
	}
	return string(output)
}

// source is the absolute path of a file in this directory.
func source(t *testing.T, name string) string {
	t.Helper()
	path, err := filepath.Abs(name)
	must(t, err)
	return path
}

// putNatively stores an object through the native API, where it gets no MD5, and returns its content.
func putNatively(t *testing.T, server *harness.Server, name string) []byte {
	t.Helper()
	data := harness.Random(99, 70_000)
	_, err := server.Put(t.Context(), name, data)
	must(t, err)
	return data
}

// fillPages makes the bucket "pages" with more objects than a listing's page holds, and returns their sizes by key.
// Not every client lets its user choose a smaller page.
func fillPages(t *testing.T, server *harness.Server) map[string]int {
	t.Helper()
	_, err := server.S3(server.S3Address).CreateBucket(t.Context(), &s3.CreateBucketInput{Bucket: new("pages")})
	must(t, err)
	sizes := map[string]int{}
	var group errgroup.Group
	group.SetLimit(32)
	for i := range 1003 {
		// Whichever key ends a page, it needs escaping as the next request's marker.
		key := fmt.Sprintf("%04d é+%%41&", i)
		sizes[key] = 1
		group.Go(func() error {
			_, err := server.Put(t.Context(), "pages/"+key, []byte("x"))
			return err
		})
	}
	must(t, group.Wait())
	return sizes
}
