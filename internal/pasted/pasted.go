// Package pasted undoes what editors, shells and env files do to text on its way
// to a program. Servers and clients share it, so that one value means the same to both.
package pasted

import (
	"bytes"
	"encoding/binary"
	"strings"
	"unicode/utf16"
)

const byteOrderMark = "\ufeff"

// Trim removes a byte-order mark from the start of a value, and blanks and line
// endings from both ends.
func Trim(value string) string {
	value = strings.TrimSpace(value)
	// The last two are left of UTF-16 by $(cat FILE), which drops the zero bytes.
	for _, mark := range []string{byteOrderMark, "\xff\xfe", "\xfe\xff"} {
		value = strings.TrimPrefix(value, mark)
	}
	return strings.TrimSpace(value)
}

// Clean is Trim, and also removes one pair of quotes around the whole value, which
// `docker --env-file` leaves there.
func Clean(value string) string {
	value = Trim(value)
	for _, pair := range [][2]string{{`"`, `"`}, {`'`, `'`}, {"“", "”"}, {"‘", "’"}} {
		rest, opened := strings.CutPrefix(value, pair[0])
		if inner, after, closed := strings.Cut(rest, pair[1]); opened && closed && after == "" {
			return strings.TrimSpace(inner)
		}
	}
	return value
}

// Decode returns a text file as UTF-8 without a byte-order mark. It reads UTF-16,
// which Windows PowerShell writes, and leaves all other bytes as they are.
func Decode(file []byte) []byte {
	if order := utf16Order(file); order != nil {
		units := make([]uint16, len(file)/2)
		for i := range units {
			units[i] = order.Uint16(file[2*i:])
		}
		file = []byte(string(utf16.Decode(units)))
	}
	return bytes.TrimPrefix(file, []byte(byteOrderMark))
}

// utf16Order is nil unless file starts with UTF-16's mark, or with two ASCII
// characters in UTF-16.
func utf16Order(file []byte) binary.ByteOrder {
	if len(file) < 2 || len(file)%2 != 0 {
		return nil
	}
	for _, order := range []binary.ByteOrder{binary.LittleEndian, binary.BigEndian} {
		ascii := func(at int) bool {
			return len(file) > at && order.Uint16(file[at:]) > 0 && order.Uint16(file[at:]) < 0x80
		}
		if order.Uint16(file) == 0xfeff || ascii(0) && ascii(2) {
			return order
		}
	}
	return nil
}
