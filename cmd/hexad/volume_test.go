package main

import (
	"bytes"
	"context"
	"os"
	"strings"
	"testing"

	"github.com/alecthomas/kong"

	"hexad/lib/vfs"
	"hexad/lib/volume"
)

// wantVolumeCommand runs a command, and compares its output but for spacing.
func wantVolumeCommand(t *testing.T, args []string, output, failure string) {
	t.Helper()
	var out strings.Builder
	parsed, err := kong.Must(&volumeCommands{}, kong.Writers(&out, &out), kong.BindTo(t.Context(), (*context.Context)(nil))).
		Parse(append([]string{"volume"}, args...))
	if err == nil {
		err = parsed.Run()
	}
	if (err == nil) != (failure == "") || (err != nil && !strings.Contains(err.Error(), failure)) {
		t.Errorf("%s: got error %v, want %q", args, err, failure)
	}
	if got := strings.Join(strings.Fields(out.String()), " "); !strings.HasPrefix(got, output) || (output == "" && got != "") {
		t.Errorf("%s: got\n%s, want\n%s", args, got, output)
	}
}

func TestVolumeCommands(t *testing.T) {
	must := func(err error) {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
	}
	dir := t.TempDir()
	paths := volume.PathsIn(dir, dir, 1)
	file := paths.Data
	v, err := volume.Create(volume.Config{FS: vfs.OS{}, Paths: paths})
	must(err)
	for key, text := range []string{"zero", "one", "two"} {
		must(v.Append(t.Context(), volume.Needle{Key: uint64(key), Cookie: 9, Data: [][]byte{[]byte(text)}}))
	}
	must(v.Delete(t.Context(), 0))
	wantVolumeCommand(t, []string{"reindex", file}, "", "stop the data server")
	must(v.Close())

	wantVolumeCommand(t, []string{"list", file}, "STATE OFFSET SIZE KEY COOKIE live 112 3 1 9 live 160 3 2 9", "")
	wantVolumeCommand(t, []string{"list", "--all", "--json", file}, `{"state":"dead","offset":64,"size":4,"key":"0","cookie":9}`, "")

	const summary = "needles: 2 live (6 bytes), 1 dead, 1 deletions, 0 damaged index: "
	must(os.Remove(paths.Index))
	wantVolumeCommand(t, []string{"verify", file}, summary+"missing", "")
	wantVolumeCommand(t, []string{"reindex", file, "--index", file}, "", "will not overwrite")
	wantVolumeCommand(t, []string{"reindex", file}, "wrote", "")
	wantVolumeCommand(t, []string{"verify", file}, summary+"current", "")

	data, err := os.ReadFile(file)
	must(err)
	must(os.WriteFile(file, bytes.Replace(data, []byte("one"), []byte("eno"), 1), 0o600))
	wantVolumeCommand(t, []string{"verify", file}, "damaged: key 1, 3 bytes at offset 112 needles: 1 live", "has damage")
	wantVolumeCommand(t, []string{"verify", "--json", file}, `{"size":248,"live":1,`, "has damage")
	wantVolumeCommand(t, []string{"list", paths.Index}, "", "not a volume file")
}
