package clienttest

import (
	"os"
	"os/exec"
	"path/filepath"
	"testing"
)

// Each script prints the candidates for the command line in $LINE.
const (
	askBash = `eval "$(hexad completion bash)"; COMP_WORDBREAKS=' =:' COMP_LINE=$LINE COMP_POINT=${#LINE}; _hexad; printf '%s\n' "${COMPREPLY[@]}"`
	askFish = `hexad completion fish | source; complete -C "$LINE"`
)

func TestCompletion(t *testing.T) {
	s := start(t)
	s.Put("my dir/a:b", nil)
	s.Put("x$(touch ran)", nil)
	s.run(0, "", "key", "add", "app", "--read", "")
	s.run(0, `^:files\n$`, "__complete", "put", "")
	s.run(0, `^:files\n$`, "__complete", "get", "--version", "2", "a", "")
	s.run(0, `^:files\n$`, "__complete", "ls", "--ca", "")
	s.run(0, `^:words\n$`, "__complete", "get", "--key", "wrong:wrong-secret", "")
	s.run(0, `^:files\n$`, "__complete", "get", "--no-such-flag", "--version", "junk", "a", "")
	s.run(0, `^:files\n$`, "__complete", "serve", "--storage-root", "")
	s.run(0, `^:words\n$`, "__complete", "get", "--", "--ver")
	s.run(0, `^:words\n--version\n$`, "__complete", "get", "--key", "--", "--ver")

	_, noFish := exec.LookPath("fish")
	for _, c := range []struct{ line, bash, fish string }{
		{"hexad vers", "versions ", "versions"},
		{"hexad key rem", "remove ", "remove"},
		{"hexad key remove ", "app ", "app"},
		{"hexad put a --fol", "--follow-links ", "--follow-links"},
		{"hexad completion z", "zsh ", "zsh"},
		{"hexad --retry 1s ls m", `my\ dir/`, "my dir/"},
		{`hexad get -q my\ dir/a:`, "b ", "my dir/a:b"},
		{`hexad rm 'my dir/`, "my dir/a:b", "my dir/a:b"},
		{"hexad key add --read=m", `my\ dir/`, "--read=my dir/"},
		{"hexad share x", `x\$\(touch\ ran\) `, "x$(touch ran)"},
	} {
		ask := func(shell, script, want string) {
			command := s.command(shell, "-c", script)
			command.Env = append(command.Environ(), "LINE="+c.line)
			if got, err := command.Output(); err != nil || string(got) != want+"\n" {
				t.Errorf("%s, %q: got %q, want %q: %v", shell, c.line, got, want, err)
			}
		}
		if ask("bash", askBash, c.bash); noFish == nil {
			ask("fish", askFish, c.fish)
		}
	}
	if _, err := os.Stat(filepath.Join(s.dir, "ran")); err == nil {
		t.Error("a name was run as a command")
	}
}
