package assembly

import (
	"fmt"
	"net/http"
	"os"
	"time"

	"hexad/apiServer/native"
	"hexad/apiServer/operator"
	"hexad/internal/formats"
	"hexad/lib/daemon"
	"hexad/lib/upkeep"
)

// UpkeepSettings are those of repair, scrub, retention and collection.
type UpkeepSettings struct {
	Enabled bool          `name:"upkeep" env:"UPKEEP" default:"true" negatable:"" help:"Whether this server may run scheduled upkeep. Passes on demand work either way."`
	Lease   time.Duration `name:"upkeep-lease" env:"UPKEEP_LEASE" default:"30s" help:"How long after the death of the server that runs upkeep another takes over."`
	Retry   time.Duration `name:"upkeep-retry" env:"UPKEEP_RETRY" default:"1m" help:"How soon a pass that failed or left work undone is run again."`
	Share   int           `name:"upkeep-share" env:"UPKEEP_SHARE" default:"20" help:"Percentage of the time in which upkeep works while there are clients: 1 to 100."`

	FormatLevel int `name:"format-level" env:"FORMAT_LEVEL" default:"0" help:"Keep the format level from rising above this, so that an upgrade can be undone; 0 for no limit."`

	RepairDelay       time.Duration `name:"repair-delay" env:"REPAIR_DELAY" default:"10m" help:"How long a data server may be away before its shards are rebuilt elsewhere."`
	RepairInterval    time.Duration `name:"repair-interval" env:"REPAIR_INTERVAL" default:"6h" help:"How often to look for missing shards when nothing has happened."`
	RepairRate        daemon.Size   `name:"repair-rate" env:"REPAIR_RATE" default:"512MiB" help:"Most bytes a second that repair and rebalancing read; 0 for no limit."`
	RebalanceInterval time.Duration `name:"rebalance-interval" env:"REBALANCE_INTERVAL" default:"24h" help:"How often to look for misplaced and surplus shards when the servers have not changed."`
	ScrubInterval     time.Duration `name:"scrub-interval" env:"SCRUB_INTERVAL" default:"168h" help:"How often every shard is read and verified."`
	ScrubRate         daemon.Size   `name:"scrub-rate" env:"SCRUB_RATE" default:"32MiB" help:"Most bytes a second that a scrub reads, for each data server; 0 for no limit."`

	CollectInterval   time.Duration `name:"gc-interval" env:"GC_INTERVAL" default:"0s" help:"Time between garbage collections; 0 follows GC_GRACE and the size of the store."`
	RetentionInterval time.Duration `name:"retention-interval" env:"RETENTION_INTERVAL" default:"0s" help:"Time between passes over TTLs and collections' rules; 0 follows GC_GRACE and the size of the store."`
	UploadExpiry      time.Duration `name:"upload-expiry" env:"UPLOAD_EXPIRY" default:"24h" help:"How long a resumable upload may lie idle."`
	MultipartExpiry   time.Duration `name:"multipart-expiry" env:"MULTIPART_EXPIRY" default:"168h" help:"How long an S3 multipart upload may take, unless a lifecycle rule says."`
}

type upkeepState struct {
	upkeep *upkeep.Upkeep
	routes []native.Route
}

func (s *Settings) checkUpkeep() error {
	u := &s.Upkeep
	const soonest = 100 * time.Millisecond
	for _, d := range []struct {
		name         string
		value, least time.Duration
	}{
		{"UPKEEP_LEASE", u.Lease, time.Second}, {"UPKEEP_RETRY", u.Retry, soonest},
		{"REPAIR_DELAY", u.RepairDelay, 0}, {"REPAIR_INTERVAL", u.RepairInterval, soonest},
		{"REBALANCE_INTERVAL", u.RebalanceInterval, soonest}, {"SCRUB_INTERVAL", u.ScrubInterval, soonest},
		{"GC_INTERVAL", u.CollectInterval, 0}, {"RETENTION_INTERVAL", u.RetentionInterval, 0},
		{"UPLOAD_EXPIRY", u.UploadExpiry, time.Second}, {"MULTIPART_EXPIRY", u.MultipartExpiry, time.Second},
	} {
		if d.value < d.least {
			return fmt.Errorf("%s is %s, and must be at least %s", d.name, d.value, d.least)
		}
	}
	if u.FormatLevel != 0 && !formats.Level(u.FormatLevel).Known() {
		return fmt.Errorf("FORMAT_LEVEL is %d, and must be from %d to %d, or 0 for no limit", u.FormatLevel, formats.First, formats.Latest)
	}
	if u.Share < 1 || u.Share > 100 {
		return fmt.Errorf("UPKEEP_SHARE is %d, and must be from 1 to 100", u.Share)
	}
	return nil
}

func (s *Settings) upkeepConfig(config Config) upkeep.Config {
	name := config.Address
	if host, err := os.Hostname(); err == nil && !daemon.Loopback(name) {
		name = fmt.Sprintf("%s (%s)", host, name)
	}
	u := &s.Upkeep
	return upkeep.Config{
		Name: name, Follower: !u.Enabled, Alone: config.Alone, MaxLevel: formats.Level(u.FormatLevel),
		Lease: u.Lease, Retry: u.Retry, Share: u.Share,
		RepairDelay: u.RepairDelay, RepairInterval: u.RepairInterval, RepairRate: int64(u.RepairRate),
		RebalanceInterval: u.RebalanceInterval, ScrubInterval: u.ScrubInterval, ScrubRate: int64(u.ScrubRate),
		CollectInterval: u.CollectInterval, RetentionInterval: u.RetentionInterval,
		UploadExpiry: u.UploadExpiry, MultipartExpiry: u.MultipartExpiry,
	}
}

func (s *server) buildUpkeep() error {
	s.routes = append(s.routes, native.Route{
		Method: http.MethodGet, Pattern: "/cluster", Handler: operator.Status(s.upkeep),
		Summary: "Describe the servers, disks, space, warnings and upkeep",
	}, native.Route{
		Method: http.MethodPost, Pattern: "/cluster/{task}", Handler: operator.Perform(s.upkeep),
		Summary: "Run one pass of repair, rebalance, drain, scrub, gc or prune, and stream its progress",
	})
	return s.registry.Register(s.upkeep.Metrics())
}
