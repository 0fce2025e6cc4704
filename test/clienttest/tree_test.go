package clienttest

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"hexad/internal/formats"
	"hexad/lib/catalog"
)

func TestATreeOnTheCommandLine(t *testing.T) {
	s := start(t)
	path := func(name string) string { return filepath.Join(s.dir, name) }
	s.write("d/e/run", []byte("x"))
	Must(t, os.Mkdir(path("d/empty"), 0o700))
	Must(t, os.Symlink("/nowhere", path("d/link")))
	s.run(0, `^(stored d/(link|e/run) [^\n]*\n){2}2 files stored \(9 B\)\n$`, "put", "d")
	s.run(0, `^[^\n]* d/e/run\n +folder  d/empty/\n[^\n]* d/link\n$`, "ls", "-r")
	s.run(0, `^$`, "ls", "d/empty")
	s.run(3, `nothing matches`, "find", "--max-size", "0")
	s.run(3, `is a folder`, "get", "d/", "-")
	s.run(3, `is a folder`, "share", "d/")
	s.run(3, `-r deletes`, "rm", "d/")
	s.run(3, `-r deletes`, "rm", "--purge", "d/")
	s.run(7, `"/nowhere"; --outside-links`, "get", "d", "out")
	s.run(0, `1 file fetched \(8 B\), 1 unchanged\n$`, "get", "d", "out", "--outside-links")

	then := time.Unix(1e9, 0)
	Must(t, os.Chmod(path("d/e/run"), 0o750|os.ModeSetuid))
	Must(t, os.Chtimes(path("d/e/run"), then, then))
	s.run(0, `ignored d/link: it is a symbolic link.*0 files stored \(0 B\), 1 unchanged, 1 ignored`, "put", "d", "--no-preserve")
	s.run(0, `^stored d/e/run \(version 2, 1 B that the store already had\)\n1 file stored`, "put", "d")
	s.run(0, `warning: d/e/run: its setuid.*2 unchanged, 1 given a new time or mode\n$`, "get", "d", "out")
	if info, err := os.Stat(path("out/e/run")); err != nil || info.Mode() != 0o750 || !info.ModTime().Equal(then) {
		t.Errorf("got %v, %v", info, err)
	}
	s.run(0, `2 files fetched`, "get", "d", "plain", "--no-preserve")
	s.wantFile("plain/link", []byte("/nowhere"))
	if info, err := os.Stat(path("plain/e/run")); err != nil || info.Mode()&0o111 != 0 || info.ModTime().Equal(then) {
		t.Errorf("got %v, %v", info, err)
	}

	s.run(0, `^deleted d/empty/\n$`, "rm", "d/empty/")
	s.run(0, `^(deleted d/(link|e/run)\n){2}$`, "rm", "-r", "d")
	s.run(0, `^$`, "ls", "-r")
}

func TestANameMayHave1024BytesAfterItsCollection(t *testing.T) {
	s := start(t)
	Must(t, catalog.RaiseLevel(t.Context(), s.Catalog, formats.Tagged))
	collection, rest := strings.Repeat("c", 255)+"/", strings.Repeat(strings.Repeat("d", 203)+"/", 5)
	s.write("in/file", []byte("text"))
	s.write("in/file2", nil)
	s.run(1, `in/file2: [^\n]*1,?024.*1 file stored`, "put", "in", collection+rest)
	s.run(0, `1 file fetched`, "get", collection+rest, "out")
	s.wantFile("out/file", []byte("text"))
	s.run(0, `^deleted c+/[d/]+file\n$`, "rm", "-r", collection)
}

func TestASlipChangesNothing(t *testing.T) {
	s := start(t)
	s.write("a", []byte("mine"))
	s.Put("a", []byte("one"))
	s.Put("a", []byte("two"))
	before := s.run(0, `v1.*v2`, "versions")
	for cause, lines := range map[string][]string{
		"is empty": {
			"rm a ''", "rm -r --purge ''", "rm a --server ''", "put a --exclude ''", "put a --server=", "get a ''",
			"find --name ''", "find --type ''", "find --hash ''", "find --same-as ''",
		},
		"given twice": {
			"rm a --version 1 --version 2", "get a --version 2 --version 1", "share a --expires 1m --expires 1y", "put a --ttl 1y --ttl 1s",
			"put a --meta k=1 --meta k=2", "find --tag k=1 --tag k=2", "find --name a --name *", "find --since 1h --since 1y", "find --min-size 5 --min-size 0",
		},
		"taken for a name": {"rm -- a --version 1", "rm --purge -- a --dry-run", "rm --purge a —dry-run", "rm a –version=1"},
		"KEY=VALUE":        {"find --meta ''", "put a --meta =x", "put a --meta -n"},
		"--":               {"rm a --dry-run=", "rm a --version", "rm a --version --purge", "put a --ttl ''", "put a --no-clobber=", "find --until ''", "find --max-size ''"},
	} {
		for _, line := range lines {
			args := strings.Fields(line)
			for i := range args {
				args[i] = strings.Trim(args[i], "'")
			}
			s.run(2, `^hexad: .*`+cause, args...)
		}
	}
	s.wantFile("a", []byte("mine"))
	if after := s.run(0, "", "versions"); after != before {
		t.Errorf("the versions were\n%sand are\n%s", before, after)
	}
	s.Put("--purge", nil)
	s.run(0, `^deleted --purge\n$`, "rm", "--", "--purge")
	s.run(0, `^removed a \(version 1\)\n$`, "rm", "a", "--version", "v1\r")
}
