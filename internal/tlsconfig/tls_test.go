package tlsconfig_test

import (
	"encoding/base64"
	"encoding/pem"
	"os"
	"strings"
	"testing"

	"hexad/internal/pasted/pastedtest"
	"hexad/internal/tlsconfig"
	"hexad/lib/daemon/daemontest"
)

func readText(t *testing.T, path string) string {
	t.Helper()
	text, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	return string(text)
}

func TestPEMFilesInAnyForm(t *testing.T) {
	files, issuer := daemontest.Certificate(t, t.TempDir()), daemontest.Certificate(t, t.TempDir())
	chain, keys := readText(t, files.Cert)+readText(t, issuer.Cert), pastedtest.Saved(readText(t, files.Key))
	want, err := tlsconfig.TLS{CA: pastedtest.File(t, chain)}.Client()
	if err != nil {
		t.Fatal(err)
	}
	for form, text := range pastedtest.Saved(chain) {
		saved := tlsconfig.TLS{Cert: pastedtest.File(t, text), Key: pastedtest.File(t, keys[form]), CA: pastedtest.File(t, text)}
		if client, err := saved.Client(); err != nil || !client.RootCAs.Equal(want.RootCAs) {
			t.Errorf("%s: other authorities, or %v", form, err)
		}
		server, err := saved.Server()
		if err != nil {
			t.Fatalf("%s: %v", form, err)
		}
		if pair, err := server.GetCertificate(nil); err != nil || len(pair.Certificate) != 2 {
			t.Errorf("%s: another chain, or %v", form, err)
		}
	}
}

func TestAnUnusableKeyIsNamedAndNotShown(t *testing.T) {
	files := daemontest.Certificate(t, t.TempDir())
	text := readText(t, files.Key)
	encoded := base64.StdEncoding.EncodeToString([]byte(text))
	locked := pem.EncodeToMemory(&pem.Block{Type: "ENCRYPTED PRIVATE KEY", Bytes: []byte("ciphertext")})
	for key, cause := range map[string]string{
		text: "must name a file", encoded: "must name a file", pastedtest.File(t, ""): "is empty", t.TempDir(): "is a directory",
		pastedtest.File(t, string(locked)):         "passphrase",
		daemontest.Certificate(t, t.TempDir()).Key: "does not match",
	} {
		_, err := tlsconfig.TLS{Cert: files.Cert, Key: key}.Server()
		if err == nil || !strings.Contains(err.Error(), "TLS_KEY") || !strings.Contains(err.Error(), cause) ||
			strings.Contains(err.Error(), strings.Split(text, "\n")[1]) || strings.Contains(err.Error(), encoded) {
			t.Errorf("got %v, want %q", err, cause)
		}
	}
}
