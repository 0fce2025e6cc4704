package native

import (
	"strconv"
	"strings"

	"hexad/lib/catalog"
)

// maxPartsHeader keeps an answer's headers within what proxies pass on.
const maxPartsHeader = 3 << 10

// describeParts is the Object-Parts header, which lets a client verify a version
// that has no Digest: its Hash, and the sizes of its parts with equal neighbours
// counted, as in "parts:…; 8388608*12, 1234". It is empty if that is too long.
func describeParts(v *catalog.Version) string {
	var runs []string
	length := len(v.Hash)
	for parts := v.Parts; len(parts) > 0; {
		count := 1
		for count < len(parts) && parts[count].Size == parts[0].Size {
			count++
		}
		run := strconv.FormatInt(parts[0].Size, 10)
		if count > 1 {
			run += "*" + strconv.Itoa(count)
		}
		if length += len(run) + 2; length > maxPartsHeader {
			return ""
		}
		runs, parts = append(runs, run), parts[count:]
	}
	return v.Hash + "; " + strings.Join(runs, ", ")
}
