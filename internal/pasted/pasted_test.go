package pasted_test

import (
	"bytes"
	"encoding/pem"
	"strings"
	"testing"

	"hexad/internal/pasted"
	"hexad/internal/pasted/pastedtest"
)

func TestClean(t *testing.T) {
	for given, want := range map[string]string{
		"a b\r\n": "a b", "\ufeff a\u00a0": "a", "\xff\xfea\r": "a", `"a"`: "a", "' a '\r": "a", "“a”": "a", `""`: "",
		`"a`: `"a`, `"`: `"`, `id:"a"`: `id:"a"`, `"a","b"`: `"a","b"`, `"a'`: `"a'`, "a\u200b": "a\u200b",
	} {
		if got := pasted.Clean(given); got != want {
			t.Errorf("%q: got %q, want %q", given, got, want)
		}
	}
}

func TestDecode(t *testing.T) {
	const text = "id:Köln 🔑"
	for form, file := range pastedtest.Saved(text) {
		if got := strings.TrimSpace(string(pasted.Decode([]byte(file)))); got != text {
			t.Errorf("%s: %q", form, got)
		}
	}
	for _, other := range []string{"", "a", "a\x00", "\x00\x00\x00\x00", "K\xf6ln", "\xff\xfea"} {
		if got := string(pasted.Decode([]byte(other))); got != other {
			t.Errorf("%q became %q", other, got)
		}
	}
}

func block(fill string) string {
	return string(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: bytes.Repeat([]byte(fill), 100)}))
}

func TestNoBlockOfAChainIsLost(t *testing.T) {
	chain := block("a") + block("b")
	files := pastedtest.Saved(chain)
	files["joined without a line ending"] = strings.TrimSpace(block("a")) + block("b")
	files["joined with two marks"] = "\ufeff" + block("a") + "\ufeff" + block("b")
	files["a JSON string"] = `"` + strings.ReplaceAll(chain, "\n", `\n`) + `"`
	files["one line"] = strings.ReplaceAll(chain, "\n", " ")
	files["with one commented out"] = chain + "# " + block("c")
	for form, file := range files {
		text, err := pasted.PEM([]byte(file))
		var got []byte
		for found, rest := pem.Decode(text); found != nil; found, rest = pem.Decode(rest) {
			got = append(got, pem.EncodeToMemory(found)...)
		}
		if err != nil || string(got) != chain {
			t.Errorf("%s: %v\n%s", form, err, got)
		}
	}
}

func TestWhatIsNotPEMIsNamed(t *testing.T) {
	for file, cause := range map[string]string{
		"": "empty", " \r\n": "empty", block("a")[:90]: "cut short", "\x30\x82\x01\x0a": "DER", "hello": "no line starts", block("a"): "no PEM certificate",
	} {
		if _, err := pasted.Authorities([]byte(file)); err == nil || !strings.Contains(err.Error(), cause) {
			t.Errorf("%q: got %v, want %q", file, err, cause)
		}
	}
}
