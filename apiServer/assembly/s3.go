package assembly

import (
	"log/slog"
	"net/http"
)

// S3Settings are those of the S3 front.
type S3Settings struct {
	Address string `name:"s3" aliases:"s3-address" env:"S3_ADDRESS" placeholder:"HOST:PORT" help:"Where the S3 front listens; off if unset."`
}

func (s *Settings) checkS3(*slog.Logger) error { return nil }

// buildS3 returns nil if the S3 front is off.
func (s *server) buildS3() (http.Handler, error) { return nil, nil }
