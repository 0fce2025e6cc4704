package assembly

import (
	"cmp"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/alecthomas/kong"

	"hexad/apiServer/native"
	"hexad/internal/node"
	"hexad/lib/access"
	"hexad/lib/backup"
	"hexad/lib/daemon"
	"hexad/lib/object/objecttest"
	"hexad/lib/upkeep"
)

func parseSettings(t *testing.T, arguments ...string) *Settings {
	t.Helper()
	var settings Settings
	if _, err := kong.Must(&settings).Parse(append([]string{"--admin-key=", "--s3=", "--allow-anonymous=false"}, arguments...)); err != nil {
		t.Fatal(err)
	}
	return &settings
}

func TestAccessSettingsAreChecked(t *testing.T) {
	for _, c := range []struct{ address, flag, want string }{
		{"127.0.0.1:0", "--max-requests=1", ""},
		{"127.0.0.1:0", "--max-requests=0", "MAX_REQUESTS"},
		{"127.0.0.1:0", "--admin-key=no-colon-here", "ADMIN_KEY"},
		{"127.0.0.1:0", "--previous-admin-key=a:b", "PREVIOUS_ADMIN_KEY"},
		{":0", "--max-requests=1", "refusing to start"},
		{":0", "--allow-anonymous", ""},
		{":0", "--admin-key=admin:correct-horse", ""},
	} {
		err := parseSettings(t, c.flag).Check(slog.New(slog.DiscardHandler), c.address)
		if (err == nil) != (c.want == "") || err != nil && !strings.Contains(err.Error(), c.want) {
			t.Errorf("%s on %s: got %v, want %q", c.flag, c.address, err, c.want)
		}
	}
}

func TestAnAllowedHostThatMatchesNothingIsReported(t *testing.T) {
	for hosts, want := range map[string]bool{"a.example,b.example:80": false, "http://a.example": true, "*.example": true, "a.example b.example": true} {
		var logged strings.Builder
		err := parseSettings(t, "--allowed-hosts="+hosts).Check(slog.New(slog.NewTextHandler(&logged, nil)), "127.0.0.1:0")
		if err != nil || strings.Contains(logged.String(), "ALLOWED_HOSTS") != want {
			t.Errorf("%s: %v, %q", hosts, err, &logged)
		}
	}
}

// Package native walks its own routes. This walks those that other packages add:
// each is for administrators of the whole store, unless it is listed here.
func TestAddedRoutesNeedAnAdministrator(t *testing.T) {
	open := []string{"GET /console/{path...}"}
	s := &server{
		Settings: parseSettings(t, "--admin-key=admin:correct-horse"), address: "127.0.0.1:0",
		store: objecttest.New(t, objecttest.Options{}).Store, registry: daemon.NewRegistry(), log: slog.New(slog.DiscardHandler),
	}
	s.upkeep = upkeep.New(upkeep.Config{Store: s.store, Lease: time.Minute})
	s.node = &node.Node{Backups: backup.New(backup.Config{Store: s.store, Keep: 1, Log: s.log})}
	faces, err := s.listen()
	if err != nil {
		t.Fatal(err)
	}
	defer faces[0].listener.Close()
	lesser, err := s.guard.AddKey(t.Context(), access.Key{Rights: access.Rights{Read: []string{""}, Write: []string{""}, Admin: []string{"a/"}}})
	if err != nil {
		t.Fatal(err)
	}
	handler, wildcard, walked := faces[0].handler.(*native.Handler), regexp.MustCompile(`\{.*}`), 0
	for _, route := range handler.Routes() {
		if route.Handler == nil || slices.Contains(open, route.Method+" "+route.Pattern) {
			continue
		}
		walked++
		for secret, want := range map[string]int{"": http.StatusUnauthorized, "wrong-secret": http.StatusUnauthorized, lesser.Secret: http.StatusForbidden} {
			request, answer := httptest.NewRequest(route.Method, wildcard.ReplaceAllString(route.Pattern, "x"), nil), httptest.NewRecorder()
			if secret != "" {
				request.SetBasicAuth(lesser.ID, secret)
			}
			if handler.ServeHTTP(answer, request); answer.Code != want {
				t.Errorf("%s %s with secret %s: status %d, want %d", route.Method, route.Pattern, cmp.Or(secret, "none"), answer.Code, want)
			}
		}
	}
	if walked == 0 {
		t.Error("no routes were added")
	}
}
