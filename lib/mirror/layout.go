package mirror

import (
	"errors"
	"fmt"
	"strings"

	"hexad/lib/content"
)

// Names that are reported and not downloaded. None is ever altered to fit, since
// the altered name could be another object's.
var (
	ErrUnmappable = errors.New("the name cannot be a path")
	ErrCollision  = errors.New("its path is taken")
)

const (
	partialPrefix = ".hexad-"
	partialSuffix = ".part"
)

// partialName is where the download of a file lies until it is whole. Its length
// is fixed, because the file's own name may have the most that is allowed.
func partialName(base string) string {
	return partialPrefix + content.Sum([]byte(base)).Hex()[:24] + partialSuffix
}

func isPartial(base string) bool {
	digits, prefixed := strings.CutPrefix(strings.ToLower(base), partialPrefix)
	digits, suffixed := strings.CutSuffix(digits, partialSuffix)
	return prefixed && suffixed && len(digits) == 24 && strings.Trim(digits, "0123456789abcdef") == ""
}

func checkElement(element string) error {
	switch {
	case element == "":
		return fmt.Errorf("%w: it has a slash at its start or end, or two together", ErrUnmappable)
	case element == "." || element == "..":
		return fmt.Errorf("%w: it has the element %q", ErrUnmappable, element)
	case isPartial(element):
		return fmt.Errorf("%w: %q is the name of an unfinished download", ErrUnmappable, element)
	}
	return nil
}

// layout decides, for names in byte order, which can be files. Where one name
// needs a directory in place of another's file, the file always wins, whatever
// the order in which their downloads end.
type layout struct {
	files []string // those that the last name starts with, shortest first
}

// place takes a name without the tree's prefix. An empty object whose name ends
// in a slash is a folder, as S3 clients make them.
func (l *layout) place(relative string, size int64) (folder bool, err error) {
	folder = size == 0 && (relative == "" || strings.HasSuffix(relative, "/"))
	elements := strings.Split(relative, "/")
	if folder {
		elements = elements[:len(elements)-1]
	}
	for _, element := range elements {
		if err := checkElement(element); err != nil {
			return false, err
		}
	}
	for len(l.files) > 0 && !strings.HasPrefix(relative, l.files[len(l.files)-1]) {
		l.files = l.files[:len(l.files)-1]
	}
	for _, file := range l.files {
		if strings.HasPrefix(relative[len(file):], "/") {
			return false, fmt.Errorf("%w: %q is an object too, and cannot also be a directory", ErrCollision, file)
		}
	}
	if !folder {
		l.files = append(l.files, relative)
	}
	return folder, nil
}
