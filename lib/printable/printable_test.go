package printable

import (
	"encoding/json"
	"testing"
)

func TestNamesAndLines(t *testing.T) {
	for _, c := range []struct{ text, name, line string }{
		{"a b/ü 文.txt", "a b/ü 文.txt", "a b/ü 文.txt"},
		{`back\slash`, `back\slash`, `back\slash`},
		{"", `""`, ""},
		{"a ", `"a "`, "a "},
		{`"a\n"`, `"\"a\\n\""`, `"a\n"`},
		{"a\nb", `"a\nb"`, `a\nb`},
		{"\x1b[2J", `"\x1b[2J"`, `\x1b[2J`},
		{"\u009b2J", `"\u009b2J"`, `\u009b2J`},
		{"\x9b2J", `"\x9b2J"`, `\x9b2J`},
		{"a\u202egpj.exe", `"a\u202egpj.exe"`, `a\u202egpj.exe`},
	} {
		if got := Name(c.text); got != c.name {
			t.Errorf("Name(%q) = %s, want %s", c.text, got, c.name)
		}
		if got := Line(c.text); got != c.line {
			t.Errorf("Line(%q) = %s, want %s", c.text, got, c.line)
		}
	}
}

func TestJSONKeepsItsValue(t *testing.T) {
	const name = "ü\x1b\x7f\u009b\u202e\U000e0041"
	encoded, _ := json.Marshal(name)
	text := JSON(string(encoded))
	var decoded string
	if err := json.Unmarshal([]byte(text), &decoded); err != nil || decoded != name || text != Line(text) {
		t.Errorf("%q decodes as %q, %v", text, decoded, err)
	}
}
