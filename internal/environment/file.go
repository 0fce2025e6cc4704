package environment

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"syscall"
	"unicode"
	"unicode/utf8"

	"hexad/internal/pasted"
)

const maxFileSize = 64 << 10

// readFile returns the value in a secret's file. It is never empty without an error.
func (s setting) readFile() (string, error) {
	path := cleanPaths(s.file(), -1)
	if path == "" {
		return "", fmt.Errorf("%s holds only blanks, quotes or a line ending; name a file, or leave it out", s.fileVariable())
	}
	file, err := readSmallFile(path)
	text := string(pasted.Decode(file))
	if err == nil {
		err = s.checkFile(strings.TrimSpace(text))
	}
	switch {
	case err != nil:
		return "", fmt.Errorf("%s names %s, which %w", s.fileVariable(), showPath(path), err)
	case s.Tag.Get("verbatim") == "all":
		return text, nil
	}
	return pasted.Trim(text), nil
}

// readSmallFile follows links, and reads a pipe as long as it has a writer. Its
// error completes a sentence about the file, and has no path in it.
func readSmallFile(path string) ([]byte, error) {
	// Opening a named pipe that nobody writes to would otherwise never return.
	descriptor, err := syscall.Open(path, syscall.O_RDONLY|syscall.O_NONBLOCK|syscall.O_CLOEXEC, 0)
	if err != nil {
		return nil, explainUnreadable(path, err)
	}
	err = syscall.SetNonblock(descriptor, false)
	file := os.NewFile(uintptr(descriptor), path)
	defer file.Close()
	var text []byte
	if err == nil {
		text, err = io.ReadAll(io.LimitReader(file, maxFileSize+1))
	}
	switch {
	case err != nil:
		return nil, explainUnreadable(path, err)
	case len(text) > maxFileSize:
		return nil, fmt.Errorf("is larger than %d KiB", maxFileSize>>10)
	}
	return text, nil
}

func explainUnreadable(path string, err error) error {
	if withPath, ok := errors.AsType[*fs.PathError](err); ok {
		err = withPath.Err
	}
	switch {
	case errors.Is(err, fs.ErrNotExist) && exists(path):
		return errors.New("is a link to a file that does not exist")
	case errors.Is(err, fs.ErrNotExist):
		return fmt.Errorf("does not exist (%w)", err)
	case errors.Is(err, fs.ErrPermission):
		return fmt.Errorf("user %d may not read (%w)", os.Geteuid(), err)
	case errors.Is(err, syscall.EISDIR):
		return errors.New("is a directory; name the file in it, or check that the source of the mount exists")
	}
	return fmt.Errorf("cannot be read (%w)", err)
}

func (s setting) checkFile(text string) error {
	lineEnding := func(r rune) bool { return r == '\n' || r == '\r' }
	binary := func(r rune) bool { return unicode.IsControl(r) && !unicode.IsSpace(r) }
	switch {
	case pasted.Trim(text) == "":
		return errors.New("is empty")
	case !utf8.ValidString(text) || strings.ContainsFunc(text, binary):
		return errors.New("is not text in UTF-8 or UTF-16; make a secret with `openssl rand -hex 24`")
	case strings.HasPrefix(strings.TrimPrefix(text, "export "), s.variable()+"="):
		return fmt.Errorf("starts with %s=, and must hold only the value", s.variable())
	case !s.IsSlice() && strings.ContainsFunc(text, lineEnding):
		return errors.New("has more than one line, and must hold only the value")
	}
	return nil
}

// showPath quotes a path, unless it may be the secret itself, given to the wrong variable.
func showPath(path string) string {
	parent := filepath.Dir(path)
	usual := regexp.MustCompile(`^(\.\.?|/[a-z][a-z0-9._-]{2,})/[^:@]*$`).MatchString(path)
	if usual || exists(path) || parent != "." && parent != "/" && exists(parent) {
		return strconv.Quote(path)
	}
	return "a file (not shown, in case that is the secret itself)"
}
