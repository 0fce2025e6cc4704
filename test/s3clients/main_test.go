// Package s3clients runs real S3 clients against the real programs.
package s3clients

import (
	"bytes"
	"context"
	"io/fs"
	"maps"
	"os"
	"os/exec"
	"path/filepath"
	"testing"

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

// files is a tree with odd names, empty files, and one large enough to go in parts.
func files() map[string][]byte {
	tree := map[string][]byte{"empty": {}, "deep/er/empty": {}, "large.bin": harness.Random(1, 11<<20+7)}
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

// tool runs an outside program that knows nothing but the test's key and settings,
// and returns its output.
type tool func(arguments ...string) string

func newTool(t *testing.T, path string, settings ...string) tool {
	home := t.TempDir()
	env := append([]string{
		"PATH=" + os.Getenv("PATH"), "HOME=" + home, "LC_ALL=C.UTF-8",
		"AWS_CONFIG_FILE=" + os.DevNull, "AWS_SHARED_CREDENTIALS_FILE=" + os.DevNull, "AWS_EC2_METADATA_DISABLED=true",
		"AWS_ACCESS_KEY_ID=" + keyID, "AWS_SECRET_ACCESS_KEY=" + secret, "AWS_DEFAULT_REGION=us-east-1",
	}, settings...)
	return func(arguments ...string) string {
		t.Helper()
		ctx, cancel := context.WithTimeout(t.Context(), harness.Patience)
		defer cancel()
		var complaints bytes.Buffer
		command := exec.CommandContext(ctx, path, arguments...)
		command.Env, command.Dir, command.Stderr = env, home, &complaints
		output, err := command.Output()
		if err != nil {
			t.Fatalf("%s %q: %v\n%s%s", path, arguments, err, output, &complaints)
		}
		return string(output)
	}
}
