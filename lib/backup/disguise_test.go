package backup

import (
	"bytes"
	"compress/gzip"
	"encoding/base64"
	"errors"
	"os"
	"strings"
	"testing"

	"hexad/internal/pasted/pastedtest"
)

func TestWhatWasDoneToABackupIsNamed(t *testing.T) {
	whole, err := os.ReadFile("testdata/format1.hexad")
	if err != nil {
		t.Fatal(err)
	}
	var zipped bytes.Buffer
	zipper := gzip.NewWriter(&zipped)
	if _, err := zipper.Write(whole); err != nil || zipper.Close() != nil {
		t.Fatal(err)
	}
	for file, cause := range map[string]string{
		"":                                       "empty",
		zipped.String():                          "gzip",
		pastedtest.UTF16(string(whole)):          "saved as text",
		"\ufeff" + string(whole):                 "saved as text",
		base64.StdEncoding.EncodeToString(whole): "base64",
		"-----BEGIN PGP MESSAGE-----\n":          "encrypted",
		`{"type":"about:blank","status":401}`:    "error message",
	} {
		if _, err := Verify(strings.NewReader(file)); !errors.Is(err, ErrDamaged) || !strings.Contains(err.Error(), cause) {
			t.Errorf("got %v, want %q", err, cause)
		}
	}
}
