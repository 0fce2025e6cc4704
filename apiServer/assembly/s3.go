package assembly

import (
	"fmt"
	"log/slog"
	"net/http"

	"hexad/apiServer/s3"
	"hexad/lib/daemon"
)

// S3Settings are those of the S3 front.
type S3Settings struct {
	Address string   `name:"s3" aliases:"s3-address" env:"S3_ADDRESS" placeholder:"HOST:PORT" help:"Where the S3 front listens; off if unset."`
	Domains []string `name:"s3-domain" env:"S3_DOMAIN" default:"localhost" placeholder:"NAME" help:"Host names, separated by commas, under which BUCKET.NAME addresses a bucket (default: ${default})."`
}

func (s *Settings) checkS3(log *slog.Logger) error {
	if s.S3.Address == "" {
		return nil
	}
	for _, domain := range s.S3.Domains {
		if !s3.IsHostName(domain) {
			return fmt.Errorf("S3_DOMAIN has %q, and must list host names in lower case, without a scheme or a port", domain)
		}
	}
	if err := daemon.CheckAddress("S3_ADDRESS", s.S3.Address); err != nil {
		return err
	}
	return s.Exposure.Admit(log, "S3_ADDRESS", s.S3.Address, "ADMIN_KEY", s.Native.AdminKey)
}

// buildS3 returns nil if the S3 front is off.
func (s *server) buildS3() (http.Handler, error) {
	if s.S3.Address == "" {
		return nil, nil
	}
	return s3.New(s3.Config{
		Store: s.store, Guard: s.guard, Domains: s.S3.Domains, MaxRequests: s.Native.MaxRequests,
		Hosts: append([]string{s.S3.Address}, s.Native.AllowedHosts...), Log: s.log,
	}), nil
}
