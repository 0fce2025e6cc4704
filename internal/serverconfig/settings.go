// Package serverconfig has the settings that API servers and data servers share and that
// belong to no single part. Each struct is embedded in a kong grammar with the tag
// `embed:""`, and is checked with an error that names the setting.
package serverconfig

import (
	"errors"
	"fmt"
	"math"
	"regexp"
	"strings"
	"time"

	"github.com/dustin/go-humanize"

	"hexad/internal/pasted"
)

// Cluster is what every server of a cluster is told alike.
type Cluster struct {
	RabbitMQ  []string `name:"rabbitmq-server" env:"RABBITMQ_SERVER" secret:"" placeholder:"URL" help:"amqp:// or amqps:// URL of RabbitMQ; several, separated by commas, for fail-over."`
	Namespace string   `name:"namespace" env:"NAMESPACE" placeholder:"NAME" help:"Prefix for exchange and index names, so that clusters can share services."`
	Secret    string   `name:"cluster-secret" env:"CLUSTER_SECRET" secret:"" verbatim:"quotes" placeholder:"SECRET" help:"Authenticates servers to each other, and operators to data servers."`
}

// Check reports the first setting that is unusable. It never quotes a secret.
func (c Cluster) Check() error {
	if len(c.RabbitMQ) == 0 {
		return errors.New("RABBITMQ_SERVER is not set: give a URL such as amqp://guest:guest@127.0.0.1:5672")
	}
	if !regexp.MustCompile(`^([a-z0-9][a-z0-9._-]{0,99})?$`).MatchString(c.Namespace) {
		return fmt.Errorf("NAMESPACE must be up to 100 lower-case letters, digits, '.', '_' and '-', starting with a letter or digit, not %q", c.Namespace)
	}
	if len(c.Secret) > 1024 || c.Secret != strings.TrimSpace(c.Secret) || strings.ContainsFunc(c.Secret, func(r rune) bool { return r < ' ' || r == 0x7f }) {
		return errors.New("CLUSTER_SECRET must fit in an HTTP header: at most 1,024 bytes, with no control characters and no space at either end")
	}
	return nil
}

// Collection is the setting that garbage collection's safety rests on.
type Collection struct {
	Grace time.Duration `name:"gc-grace" env:"GC_GRACE" default:"1h" help:"How long unreferenced content is kept; at least 2s."`
}

// Check refuses a grace too short for a commit to finish in half of it.
func (c Collection) Check() error {
	if c.Grace < 2*time.Second {
		return fmt.Errorf("GC_GRACE must be at least 2s, not %v", c.Grace)
	}
	return nil
}

// Size is a number of bytes, written like 4096, 500MB or 10GiB.
type Size int64

// UnmarshalText makes Size a flag type.
func (s *Size) UnmarshalText(text []byte) error {
	bytes, err := humanize.ParseBytes(pasted.Clean(string(text)))
	switch {
	case strings.Contains(string(text), ","): // the parser skips commas, and would read 1,5GB as 15GB
		return fmt.Errorf("%q is not a size such as 4096, 1.5GB or 10GiB: it has a comma", text)
	case err != nil || bytes > math.MaxInt64:
		return fmt.Errorf("%q is not a size such as 4096, 500MB or 10GiB", text)
	}
	*s = Size(bytes)
	return nil
}

func (s Size) String() string { return humanize.IBytes(uint64(s)) }
