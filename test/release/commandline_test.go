package release

import (
	"encoding/json"
	"fmt"
	"maps"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"hexad/lib/content"
	"hexad/test/harness"
)

func TestCommandLines(t *testing.T) {
	t.Parallel()
	compareEditions(t, grammar)
}

// grammar asks the three programs' parsers for their commands, flags, variables and
// defaults. --help will not do: it leaves out aliases, hidden flags and many defaults.
func grammar(t *testing.T, e edition) (found facts) {
	probe := readFile(t, "testdata", "grammar.go")
	file := e.derive(t, fmt.Sprintf("grammar-%.12s", content.Sum([]byte(probe)).Hex()), func(target string) {
		bin, all := t.TempDir(), facts{}
		output(t, goCommand(e.source, "build", "-ldflags=-s -w", "-overlay", overlayProbe(t, e, probe), "-o", bin,
			harness.Hexad, harness.APIServer, harness.DataServer))
		for _, program := range []string{"hexad", "apiServer", "dataServer"} {
			command := exec.Command(filepath.Join(bin, program))
			command.Env = []string{}
			var own facts
			check(t, json.Unmarshal([]byte(output(t, command)), &own))
			maps.Copy(all, own)
		}
		writeJSON(t, target, all)
	})
	check(t, json.Unmarshal([]byte(readFile(t, file)), &found))
	return found
}

// overlayProbe returns a file for "go build -overlay" that has the probe called
// wherever a parser is made.
func overlayProbe(t *testing.T, e edition, probe string) string {
	const call = "kong.Must("
	dir, replaced := t.TempDir(), map[string]string{}
	replace := func(file, text string) {
		replaced[file] = filepath.Join(dir, content.Sum([]byte(file)).Hex()+".go")
		check(t, os.WriteFile(replaced[file], []byte(text), 0o600))
	}
	for _, p := range e.packages(t) {
		for _, name := range p.GoFiles {
			if text := readFile(t, p.Dir, name); strings.Contains(text, call) {
				replace(filepath.Join(p.Dir, name), strings.ReplaceAll(text, call, "printGrammar(")+"\nvar _ = kong.Must\n")
				replace(filepath.Join(p.Dir, "print_grammar.go"), strings.Replace(probe, "PACKAGE", p.Name, 1))
			}
		}
	}
	if len(replaced) == 0 {
		t.Fatalf("no file (%s) has %s, so the probe in testdata/grammar.go needs another way in", e.name, call)
	}
	overlay := filepath.Join(dir, "overlay.json")
	writeJSON(t, overlay, struct{ Replace map[string]string }{replaced})
	return overlay
}

func writeJSON[T any](t *testing.T, file string, value T) {
	t.Helper()
	text, err := json.Marshal(value)
	check(t, err)
	check(t, os.WriteFile(file, text, 0o600))
}

// TestDocumentedDefaults covers the defaults that the programs apply after parsing.
func TestDocumentedDefaults(t *testing.T) {
	t.Parallel()
	literal := regexp.MustCompile("`[^`]+`")
	compareEditions(t, func(t *testing.T, e edition) facts {
		found := facts{}
		for _, row := range e.find(t, "docs/settings.md", "(?m)^\\| (`[A-Z][^|]*)\\|[^|]*\\|[^|]*\\|([^|]*)\\|") {
			for _, variable := range literal.FindAllString(row[1], -1) {
				found[variable+" in docs/settings.md"] = fmt.Sprint(literal.FindAllString(row[2], -1))
			}
		}
		return found
	})
}
