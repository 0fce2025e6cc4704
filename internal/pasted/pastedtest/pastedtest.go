// Package pastedtest writes text again as editors and shells would.
package pastedtest

import (
	"encoding/binary"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"unicode/utf16"
)

func encode(order binary.AppendByteOrder, text string) string {
	var file []byte
	for _, unit := range utf16.Encode([]rune(text)) {
		file = order.AppendUint16(file, unit)
	}
	return string(file)
}

// UTF16 is text as Windows PowerShell's > saves it.
func UTF16(text string) string { return encode(binary.LittleEndian, "\ufeff"+text+"\r\n") }

// Saved is the files that may be made of a text, by the name of their form.
func Saved(text string) map[string]string {
	text = strings.TrimSuffix(text, "\n")
	crlf := strings.ReplaceAll(text, "\n", "\r\n")
	return map[string]string{
		"no line ending":        text,
		"LF":                    text + "\n",
		"CRLF":                  crlf + "\r\n",
		"CR":                    strings.ReplaceAll(text, "\n", "\r") + "\r",
		"blank lines":           "\n" + text + "\n\n",
		"indented":              "  " + strings.ReplaceAll(text, "\n", " \n  ") + " \t\n",
		"byte-order mark":       "\ufeff" + crlf + "\r\n",
		"UTF-16":                UTF16(crlf),
		"UTF-16, big-endian":    encode(binary.BigEndian, "\ufeff"+text),
		"UTF-16 without a mark": encode(binary.LittleEndian, text),
	}
}

// File writes a temporary file, and returns its path.
func File(tb testing.TB, text string) string {
	tb.Helper()
	path := filepath.Join(tb.TempDir(), "file")
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		tb.Fatal(err)
	}
	return path
}
