// Package assembly puts an API server together from a bus, a catalog and a way to
// reach data servers. apiServer and `hexad serve` differ only in the three that
// they pass.
package assembly

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"slices"
	"sync"

	"github.com/prometheus/client_golang/prometheus"
	"golang.org/x/sync/errgroup"

	"hexad/apiServer/s3/bucket"
	"hexad/internal/node"
	"hexad/lib/backup"
	"hexad/lib/bus"
	"hexad/lib/catalog"
	"hexad/lib/cluster"
	"hexad/lib/daemon"
	"hexad/lib/object"
	"hexad/lib/shard"
)

// Settings are those that both forms of API server have.
type Settings struct {
	WriteQuorum  int         `name:"write-quorum" env:"WRITE_QUORUM" default:"5" help:"Shards that must be durable before a write is acknowledged: 4 to 6."`
	Survive      string      `name:"survive" env:"SURVIVE" default:"server" help:"Refuse a write that the loss of one such domain would destroy: server, rack or zone."`
	BufferMemory daemon.Size `name:"buffer-memory" env:"BUFFER_MEMORY" default:"512MiB" help:"Most memory for transfers under way; beyond it they get 503."`
	Buckets      []string    `name:"buckets" env:"BUCKETS" placeholder:"NAME" help:"Buckets to create at start if they are missing, separated by commas."`

	Native  NativeSettings  `embed:""`
	S3      S3Settings      `embed:""`
	Upkeep  UpkeepSettings  `embed:""`
	Backup  BackupSettings  `embed:""`
	Journal JournalSettings `embed:""`

	Collection daemon.Collection `embed:""`
	Exposure   daemon.Exposure   `embed:""`
	TLS        daemon.TLS        `embed:""`
	Timeouts   daemon.Timeouts   `embed:""`
	Logging    daemon.Logging    `embed:""`
	Profiling  daemon.Profiling  `embed:""`
}

// Check reports the settings that are unusable for a server on this address.
func (s *Settings) Check(log *slog.Logger, address string) error {
	var problems []error
	if s.WriteQuorum < shard.DataShards || s.WriteQuorum > shard.Count {
		problems = append(problems, fmt.Errorf("WRITE_QUORUM is %d, and must be 4, 5 or 6", s.WriteQuorum))
	}
	if !slices.Contains([]cluster.Domain{cluster.DomainServer, cluster.DomainRack, cluster.DomainZone}, cluster.Domain(s.Survive)) {
		problems = append(problems, fmt.Errorf("SURVIVE is %q, and must be server, rack or zone", s.Survive))
	}
	if s.BufferMemory < 16<<20 {
		problems = append(problems, fmt.Errorf("BUFFER_MEMORY is %s, and must be at least 16MiB", s.BufferMemory))
	}
	if err := daemon.CheckAddress("LISTEN_ADDRESS", address); err != nil {
		return errors.Join(append(problems, err)...)
	}
	return errors.Join(append(problems, s.Collection.Check(), s.Timeouts.Check(), s.checkNative(log, address), s.checkS3(log), s.checkBuckets(), s.checkUpkeep(), s.checkBackup(), s.checkJournal())...)
}

// Config is what a main chooses.
type Config struct {
	Settings *Settings // checked
	Address  string
	Bus      bus.Bus
	Catalog  catalog.Catalog
	Dial     func(address string) shard.Store
	// Expect is the number of data servers, if that is known.
	Expect int
	// Alone says that no other API server can be using the catalog and the disks.
	Alone bool
	// Rebuilt, if set, makes a server that is Alone rebuild a catalog that is lost or behind, and is told when it has.
	Rebuilt func(*backup.Restored)
	Log     *slog.Logger
	// Listening, if set, is told the URLs of the two faces once start-up is over.
	// The second is empty if there is no S3 front.
	Listening func(native, s3 string)
}

// server is what the faces and upkeep are built from.
type server struct {
	*Settings
	address  string
	node     *node.Node
	store    *object.Store
	registry *prometheus.Registry
	log      *slog.Logger
	tls      *tls.Config

	nativeState
	upkeepState
}

// Run serves until ctx ends, and returns when requests have drained.
func Run(ctx context.Context, config Config) error {
	s, err := newServer(config)
	if err != nil {
		return err
	}
	stopProfiling, err := s.Profiling.Start(s.log)
	if err != nil {
		return err
	}
	defer stopProfiling()
	faces, err := s.listen()
	if err != nil {
		return err
	}

	// Requests that are draining still need membership and locate.
	working, stop := context.WithCancel(context.WithoutCancel(ctx))
	var jobs sync.WaitGroup
	defer jobs.Wait()
	defer stop()
	buckets := newProvisioner(bucket.Service{Store: s.store, Log: s.log}, s.Buckets)
	jobs.Go(func() { s.node.Run(working) })
	// A lone server's first write is then already in the journal.
	started := make(chan struct{})
	if !config.Alone {
		close(started)
	}
	jobs.Go(func() {
		<-started
		buckets.run(working)
	})

	group, ctx := errgroup.WithContext(ctx)
	observer := daemon.NewObserver(s.log, s.registry)
	var urls [2]string
	for i, face := range faces {
		urls[i] = s.url(face.listener)
		group.Go(func() error {
			return daemon.Serve(ctx, face.listener, observer.Wrap(face.name, holdUntil(started, buckets.hold(face.handler))),
				daemon.Serving{TLS: s.tls, Log: s.log, Stall: s.Timeouts.Stall, Drain: s.Timeouts.Drain})
		})
	}
	if err = s.node.Start(ctx); config.Alone {
		close(started)
	}
	if errors.Is(err, object.ErrWrongCatalog) {
		s.log.Error("refusing requests", "error", err)
	} else if err == nil {
		_ = buckets.await(ctx, provisionLimit) // a failure is logged, and tried again
	}
	if config.Listening != nil && ctx.Err() == nil {
		config.Listening(urls[0], urls[1])
	}
	return group.Wait()
}

func newServer(config Config) (*server, error) {
	settings := config.Settings
	serverTLS, err := settings.TLS.Server()
	if err != nil {
		return nil, err
	}
	parts, err := node.New(node.Config{
		Cluster: cluster.Config{
			Bus: config.Bus, Dial: config.Dial, Expect: config.Expect, Quorum: settings.WriteQuorum, Survive: cluster.Domain(settings.Survive),
		},
		Store: object.Config{
			Catalog: config.Catalog, Grace: settings.Collection.Grace, Memory: int64(settings.BufferMemory), Now: wallClock(), Log: config.Log,
		},
		Journal: settings.journalConfig(), Upkeep: settings.upkeepConfig(config),
		BackupInterval: settings.Backup.Interval, BackupKeep: settings.Backup.Keep,
		Rebuilt: config.Rebuilt,
	})
	if err != nil {
		return nil, err
	}
	return &server{
		Settings: settings, address: config.Address, node: parts, store: parts.Store, registry: daemon.NewRegistry(),
		log: config.Log, tls: serverTLS, nativeState: nativeState{changes: parts.Changes}, upkeepState: upkeepState{upkeep: parts.Upkeep},
	}, nil
}

type face struct {
	name     string
	handler  http.Handler
	listener net.Listener
}

// listen builds the faces and binds their addresses.
func (s *server) listen() ([]face, error) {
	if err := s.buildUpkeep(); err != nil {
		return nil, err
	}
	if err := s.buildBackup(); err != nil {
		return nil, err
	}
	native, err := s.buildNative()
	if err != nil {
		return nil, err
	}
	s3, err := s.buildS3()
	if err != nil {
		return nil, err
	}
	listener, err := daemon.Listen("LISTEN_ADDRESS", s.address)
	if err != nil {
		return nil, err
	}
	faces := []face{{"native", native, listener}}
	if s3 == nil {
		return faces, nil
	}
	s3Listener, err := daemon.Listen("S3_ADDRESS", s.S3.Address)
	if err != nil {
		return nil, errors.Join(err, listener.Close())
	}
	return append(faces, face{"s3", s3, s3Listener}), nil
}

func (s *server) url(listener net.Listener) string {
	if s.tls != nil {
		return "https://" + listener.Addr().String()
	}
	return "http://" + listener.Addr().String()
}
