package backup

import "strings"

// disguise says what was done to a backup that begins with start, if that can be
// told. The result ends a sentence.
func disguise(start []byte) string {
	const savedAsText = "it was saved as text, as by PowerShell's >, which cannot be undone; use `hexad backup FILE`"
	for _, kind := range []struct {
		starts []string
		cause  string
	}{
		{[]string{"\xff\xfeH\x00", "\xfe\xff\x00H", "H\x00X\x00", "\x00H\x00X", "\xef\xbb\xbf" + magic}, savedAsText},
		{[]string{"\x1f\x8b"}, "it is compressed with gzip; unpack it first"},
		{[]string{"\x28\xb5\x2f\xfd"}, "it is compressed with zstd; unpack it first"},
		{[]string{"\xfd7zXZ"}, "it is compressed with xz; unpack it first"},
		{[]string{"BZh"}, "it is compressed with bzip2; unpack it first"},
		{[]string{"PK\x03\x04"}, "it is a zip archive; unpack it first"},
		{[]string{"-----BEGIN ", "age-encryption.org", "Salted__", "\x84", "\x85", "\x8c\x0d"}, "it seems to be encrypted; decrypt it first"},
		{[]string{"SFhCQUNLVV"}, "it is in base64; decode it first"},
		{[]string{"{", "<"}, "it seems to be a server's error message, saved in place of the backup"},
	} {
		for _, prefix := range kind.starts {
			if strings.HasPrefix(string(start), prefix) {
				return ": " + kind.cause
			}
		}
	}
	return ""
}
