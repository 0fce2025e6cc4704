// Package filemeta keeps a file's time and mode in an object's metadata, in the
// spelling that other tools use.
//
// It writes "mtime" as seconds since 1970 with a fraction, and "mode" as st_mode in
// octal, as rclone does. It also reads the decimal st_mode of s3fs, and s3cmd's
// "s3cmd-attrs". A directory is an empty object whose name ends in a slash. A
// symbolic link is an object whose mode says so, and whose bytes are its target.
package filemeta

import (
	"fmt"
	"io/fs"
	"maps"
	"regexp"
	"strconv"
	"strings"
	"time"
)

// The metadata keys.
const (
	TimeKey  = "mtime"
	ModeKey  = "mode"
	s3cmdKey = "s3cmd-attrs"
)

// The types of st_mode, which are the same on every Unix.
const (
	typeFile = 0o100000
	typeDir  = 0o040000
	typeLink = 0o120000
)

// Record is what metadata says about a file.
type Record struct {
	Time             time.Time
	Mode             fs.FileMode
	HasTime, HasMode bool
	// Unreadable names a value that was meant as a time or a mode, and is neither.
	Unreadable error
}

// IsLink reports whether the object's bytes are the target of a symbolic link.
func (r Record) IsLink() bool { return r.Mode&fs.ModeSymlink != 0 }

// Of returns the metadata for a file, a directory or a link.
func Of(info fs.FileInfo) map[string]string {
	return map[string]string{TimeKey: formatTime(info.ModTime()), ModeKey: formatMode(info.Mode())}
}

// IsDirectory reports whether an object only keeps a directory's time and mode.
func IsDirectory(name string, size int64, meta map[string]string) bool {
	return size == 0 && strings.HasSuffix(name, "/") && Read(meta, true).HasMode
}

// Read takes the metadata of a directory, or else of a file or a link.
func Read(meta map[string]string, directory bool) (r Record) {
	values := map[string]string{}
	for field := range strings.SplitSeq(meta[s3cmdKey], "/") {
		key, value, _ := strings.Cut(field, ":")
		values[key] = value
	}
	maps.Copy(values, meta)
	// The word has other uses, so a mode that is not a number is no mistake.
	if text := strings.TrimSpace(values[ModeKey]); text != "" && text[0] >= '0' && text[0] <= '9' {
		if r.Mode, r.HasMode = parseMode(text, directory); !r.HasMode {
			r.Unreadable = fmt.Errorf("its metadata %s=%.40q is not a type and mode such as 100644, and was not used", ModeKey, text)
		}
	}
	if text, ok := values[TimeKey]; ok {
		if r.Time, r.HasTime = parseTime(strings.TrimSpace(text)); !r.HasTime {
			r.Unreadable = fmt.Errorf("its metadata %s=%.40q is not a time in seconds since 1970 or in RFC 3339, and was not used", TimeKey, text)
		}
	}
	return r
}

// formatTime gives -1.25 for a second and a quarter before 1970.
func formatTime(t time.Time) string {
	sign, seconds, nanos := "", t.Unix(), t.Nanosecond()
	if seconds < 0 {
		if sign, seconds = "-", -seconds; nanos > 0 {
			seconds, nanos = seconds-1, 1e9-nanos
		}
	}
	return strings.TrimSuffix(strings.TrimRight(fmt.Sprintf("%s%d.%09d", sign, seconds, nanos), "0"), ".")
}

// Eleven digits reach the year 5138, and leave out a count of milliseconds.
var secondsPattern = regexp.MustCompile(`^(-?)(\d{1,11})(?:\.(\d+))?$`)

func parseTime(text string) (time.Time, bool) {
	match := secondsPattern.FindStringSubmatch(text)
	if match == nil {
		t, err := time.Parse(time.RFC3339, text)
		return t, err == nil
	}
	seconds, _ := strconv.ParseInt(match[1]+match[2], 10, 64)
	nanos, _ := strconv.ParseInt(match[1]+(match[3] + "000000000")[:9], 10, 64)
	return time.Unix(seconds, nanos), true
}

func specialBits() map[fs.FileMode]uint64 {
	return map[fs.FileMode]uint64{fs.ModeSetuid: 0o4000, fs.ModeSetgid: 0o2000, fs.ModeSticky: 0o1000}
}

func formatMode(mode fs.FileMode) string {
	number := uint64(mode.Perm())
	for flag, bit := range specialBits() {
		if mode&flag != 0 {
			number |= bit
		}
	}
	switch {
	case mode.IsDir():
		number |= typeDir
	case mode&fs.ModeSymlink != 0:
		// No system uses a link's mode, but a tool that knows no links gives it to a file.
		number = typeLink | 0o755
	default:
		number |= typeFile
	}
	return strconv.FormatUint(number, 8)
}

// parseMode tells octal from decimal by the type: no number gives a fitting type
// in both.
func parseMode(text string, directory bool) (fs.FileMode, bool) {
	for _, base := range []int{8, 10} {
		number, err := strconv.ParseUint(text, base, 16)
		mode := fs.FileMode(number).Perm()
		switch kind := number &^ 0o7777; {
		case err != nil:
			continue
		case directory && kind == typeDir:
			mode |= fs.ModeDir
		case !directory && kind == typeLink:
			return fs.ModeSymlink | fs.ModePerm, true
		case directory || kind != typeFile:
			continue
		}
		for flag, bit := range specialBits() {
			if number&bit != 0 {
				mode |= flag
			}
		}
		return mode, true
	}
	return 0, false
}
