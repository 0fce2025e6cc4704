package main

import (
	"testing"

	"hexad/internal/environment/environmenttest"
)

func TestSettingsAreDeclaredAsTheyMustBe(t *testing.T) {
	for _, mistake := range environmenttest.Mistakes(newParser()) {
		t.Error(mistake)
	}
}
