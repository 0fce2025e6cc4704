package filemeta

import (
	"io/fs"
	"strconv"
	"testing"
	"time"
)

func TestTimesAreWrittenAsRcloneWritesThem(t *testing.T) {
	for text, moment := range map[string]time.Time{
		"0": time.Unix(0, 0), "1700000000": time.Unix(1700000000, 0), "1700000000.05": time.Unix(1700000000, 5e7),
		"10.000000001": time.Unix(10, 1), "-0.25": time.Unix(-1, 75e7), "-100": time.Unix(-100, 0), "-1.25": time.Unix(-2, 75e7),
		"10413792000": time.Date(2300, 1, 1, 0, 0, 0, 0, time.UTC),
	} {
		if got := formatTime(moment); got != text {
			t.Errorf("%v was written as %s, not %s", moment, got, text)
		}
		if got, ok := parseTime(text); !ok || !got.Equal(moment) {
			t.Errorf("%s was read as %v", text, got)
		}
	}
}

func TestWhatOtherToolsWrite(t *testing.T) {
	type meta = map[string]string
	for name, c := range map[string]struct {
		meta       meta
		time       time.Time
		mode       fs.FileMode
		unreadable bool
	}{
		"nothing":           {},
		"rclone":            {meta: meta{"mtime": "981173106.789", "mode": "100755"}, time: time.Unix(981173106, 789e6), mode: 0o755},
		"s3fs":              {meta: meta{"mtime": "981173106", "mode": "33261"}, time: time.Unix(981173106, 0), mode: 0o755},
		"a link of s3fs":    {meta: meta{"mode": "41471"}, mode: fs.ModeSymlink | 0o777},
		"s3cmd":             {meta: meta{"s3cmd-attrs": "atime:5/gname:a/mode:33152/mtime:7/uid:0"}, time: time.Unix(7, 0), mode: 0o600},
		"s3cmd, then put":   {meta: meta{"s3cmd-attrs": "mode:33152/mtime:7", "mtime": "8", "mode": "100644"}, time: time.Unix(8, 0), mode: 0o644},
		"RFC 3339":          {meta: meta{"mtime": " 1970-01-01T01:00:02.5+01:00 ", "mode": "0104755"}, time: time.Unix(2, 5e8), mode: fs.ModeSetuid | 0o755},
		"too many digits":   {meta: meta{"mtime": "1.1234567899"}, time: time.Unix(1, 123456789)},
		"another mode":      {meta: meta{"mode": "fast"}},
		"no type":           {meta: meta{"mode": "644"}, unreadable: true},
		"a device":          {meta: meta{"mode": "20666"}, unreadable: true},
		"milliseconds":      {meta: meta{"mtime": "1700000000000"}, unreadable: true},
		"a decimal comma":   {meta: meta{"mtime": "1700000000,5"}, unreadable: true},
		"an ambiguous date": {meta: meta{"mtime": "01/02/2024"}, unreadable: true},
	} {
		got := Read(c.meta, false)
		if !got.Time.Equal(c.time) || got.HasTime == c.time.IsZero() || got.Mode != c.mode || got.HasMode != (c.mode != 0) || (got.Unreadable != nil) != c.unreadable {
			t.Errorf("%s: got %+v", name, got)
		}
	}
}

func TestEveryModeIsReadInOctalAndInDecimal(t *testing.T) {
	for _, kind := range []uint64{typeFile, typeDir} {
		for bits := range uint64(0o10000) {
			octal := strconv.FormatUint(kind|bits, 8)
			for _, text := range []string{octal, strconv.FormatUint(kind|bits, 10)} {
				if mode, ok := parseMode(text, kind == typeDir); !ok || formatMode(mode) != octal {
					t.Fatalf("%s was read as %v", text, mode)
				}
			}
		}
	}
}
