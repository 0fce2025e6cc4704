package content

import (
	"errors"
	"strings"
	"testing"
)

func TestSpellings(t *testing.T) {
	want := Sum([]byte("this is object test3"))
	for _, text := range []string{
		"GYqqAdFPt+CScnUDc0/Gcu3kwcWmOADKNYpiZtdbgsM=", "GYqqAdFPt+CScnUDc0/Gcu3kwcWmOADKNYpiZtdbgsM",
		"GYqqAdFPt-CScnUDc0_Gcu3kwcWmOADKNYpiZtdbgsM=", " " + want.String() + "\r\n", want.Hex(), strings.ToUpper(want.Hex()),
	} {
		if got, err := ParseHash(text); err != nil || got != want {
			t.Errorf("%q: got %s, error %v", text, got, err)
		}
	}
	for _, text := range []string{"", "=", want.Hex()[1:], want.String()[1:], want.String() + "=", strings.Repeat("g", 64)} {
		if _, err := ParseHash(text); !errors.Is(err, ErrBadHash) {
			t.Errorf("%q: got error %v", text, err)
		}
	}
}

func TestEditionRoundTrip(t *testing.T) {
	for _, want := range []Edition{0, 1, 0xfedcba9876543210} {
		if got, err := ParseEdition(want.String()); err != nil || got != want {
			t.Errorf("%s: got %s, error %v", want, got, err)
		}
	}
	if _, err := ParseEdition("12"); err == nil {
		t.Error("a short edition was accepted")
	}
}
