package assembly

import (
	"fmt"
	"log/slog"
	"net/http"
	"strings"

	"hexad/apiServer/native"
	"hexad/internal/journal/feed"
	"hexad/lib/access"
	"hexad/lib/daemon"
)

// NativeSettings are those of the native face and of access.
type NativeSettings struct {
	AdminKey         string   `name:"admin-key" env:"ADMIN_KEY" secret:"" placeholder:"ID:SECRET" help:"The first access key, which may do everything. Setting it turns authentication on."`
	PreviousAdminKey string   `name:"previous-admin-key" env:"PREVIOUS_ADMIN_KEY" secret:"" placeholder:"ID:SECRET" help:"The ADMIN_KEY before this one, until POST /reseal has moved the stored keys over. It opens nothing itself."`
	MaxRequests      int      `name:"max-requests" env:"MAX_REQUESTS" default:"2048" help:"Most requests under way on each listener; more get 503."`
	AllowedHosts     []string `name:"allowed-hosts" env:"ALLOWED_HOSTS" placeholder:"NAME" help:"DNS names to answer to while authentication is off, separated by commas."`
}

type nativeState struct {
	guard   *access.Guard
	changes *feed.Feed
}

func (s *Settings) checkNative(log *slog.Logger, address string) error {
	if s.Native.MaxRequests < 1 {
		return fmt.Errorf("MAX_REQUESTS is %d, and must be at least 1", s.Native.MaxRequests)
	}
	for _, key := range [][2]string{{"ADMIN_KEY", s.Native.AdminKey}, {"PREVIOUS_ADMIN_KEY", s.Native.PreviousAdminKey}} {
		if _, _, err := access.ParseKey(key[1]); key[1] != "" && err != nil {
			return fmt.Errorf("%s: %w", key[0], err)
		}
	}
	for i, host := range s.Native.AllowedHosts {
		if strings.ContainsAny(host, "/*; ") {
			log.Warn("an entry of ALLOWED_HOSTS matches nothing: list whole host names, without a scheme or a wildcard, separated by commas", "entry", i+1)
		}
	}
	return s.Exposure.Admit(log, "LISTEN_ADDRESS", address, "ADMIN_KEY", s.Native.AdminKey)
}

func (s *server) buildNative() (handler http.Handler, err error) {
	s.guard, err = access.New(access.Config{
		Store: s.store, AdminKey: s.Native.AdminKey, PreviousAdminKey: s.Native.PreviousAdminKey,
		Exposed: !daemon.Loopback(s.address) || s.S3.Address != "" && !daemon.Loopback(s.S3.Address),
	})
	if err != nil {
		return nil, err
	}
	if err := s.mountConsole(); err != nil {
		return nil, err
	}
	return native.New(native.Config{
		Store: s.store, Guard: s.guard, Changes: s.changes, Registry: s.registry, Routes: s.routes,
		MaxRequests: s.Native.MaxRequests, Hosts: append([]string{s.address}, s.Native.AllowedHosts...),
	})
}
