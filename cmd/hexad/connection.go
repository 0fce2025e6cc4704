package main

import (
	"cmp"
	"fmt"
	"time"

	"hexad/internal/pasted"
	"hexad/lib/client"
)

// connection is embedded in every command that talks to a running store.
type connection struct {
	Server string        `group:"connection" env:"HEXAD_SERVER" secret:"" default:"127.0.0.1:12345" placeholder:"URL" help:"The store, as host:port or a URL (default: ${default})."`
	Key    string        `group:"connection" env:"HEXAD_KEY" secret:"" verbatim:"all" placeholder:"ID:SECRET" help:"Access key. Prefer the variable: other users can see a command line."`
	CA     string        `group:"connection" name:"ca" env:"HEXAD_CA" placeholder:"FILE" help:"PEM certificates to trust in place of the system's. Makes https the default."`
	Stall  time.Duration `group:"connection" env:"HEXAD_STALL" default:"1m" placeholder:"TIME" help:"Drop a request that makes no progress for this long (default: ${default})."`
	Retry  time.Duration `group:"connection" env:"HEXAD_RETRY" default:"30s" placeholder:"TIME" help:"Keep trying this long while the store is unavailable (default: ${default})."`
}

func (c *connection) connect() (*client.Client, error) {
	config := client.Config{Server: c.Server, Key: c.Key, Stall: c.Stall, Retry: cmp.Or(c.Retry, -1)}
	if c.CA != "" {
		var err error
		if config.CA, err = pasted.ReadPEM(c.CA, pasted.PEM); err != nil {
			return nil, fmt.Errorf("--ca (HEXAD_CA): %w", err)
		}
	}
	return client.New(config)
}
