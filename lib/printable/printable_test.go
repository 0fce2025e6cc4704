package printable

import "testing"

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
