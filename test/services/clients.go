package services

import (
	"bytes"
	"os"
	"path/filepath"
	"testing"
)

// Clients returns the directory into which test/s3clients/install.sh put a group of S3 clients, such as "python".
// pins is the file that names their versions. An installation of other versions counts as absent.
func Clients(t testing.TB, group, pins string) string {
	t.Helper()
	want, err := os.ReadFile(pins)
	if err != nil {
		t.Fatalf("reading the pinned versions: %v", err)
	}
	// The scripts use this directory on every system, and os.UserCacheDir does not.
	cache := os.Getenv("XDG_CACHE_HOME")
	if cache == "" {
		cache = filepath.Join(os.Getenv("HOME"), ".cache")
	}
	dir := filepath.Join(cache, "hexad", "clients", group)
	if installed, err := os.ReadFile(filepath.Join(dir, "pins")); err != nil || !bytes.Equal(installed, want) {
		absent(t, "needs the pinned S3 clients ("+group+"): make test-clients installs them")
	}
	return dir
}
