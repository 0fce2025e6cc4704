package assembly

import (
	"log/slog"
	"net/http"
)

// NativeSettings are those of the native face and of access.
type NativeSettings struct{}

type nativeState struct{}

func (s *Settings) checkNative(*slog.Logger, string) error { return nil }

func (s *server) buildNative() (http.Handler, error) { return http.NotFoundHandler(), nil }
