// Package server puts a data server together: its settings, its disks, its routes
// and its voice on the bus.
package server

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"log/slog"
	"net"
	"os"

	"github.com/alecthomas/kong"
	"golang.org/x/sync/errgroup"

	"hexad/dataServer/presence"
	"hexad/dataServer/volumes"
	"hexad/internal/diagnostics"
	"hexad/internal/environment"
	"hexad/internal/httpserver"
	"hexad/internal/listen"
	"hexad/internal/process"
	"hexad/lib/bus"
	"hexad/lib/bus/rabbitmq"
	"hexad/lib/bus/signed"
	"hexad/lib/daemon"
	"hexad/lib/shard/disk"
	"hexad/lib/vfs"
)

const name = "dataServer"

type commandLine struct {
	Settings Settings          `embed:""`
	Probe    diagnostics.Probe `embed:""`
	Version  kong.VersionFlag  `help:"Print the version and exit."`
}

// Main is the whole program. It takes the file system so that a build for fault
// tests can give it one that fails.
func Main(fs vfs.FS) {
	var line commandLine
	cli := daemon.Parse(&line, name, "Keeps shards on this machine's disks for a Hexad cluster. Needs LISTEN_ADDRESS, STORAGE_ROOT and RABBITMQ_SERVER.")
	process.Main(name, func(ctx context.Context) error {
		if line.Probe.Check {
			return diagnostics.Ready(ctx, line.Settings.Listen, line.Settings.TLS)
		}
		defer process.TuneRuntime(len(line.Settings.Roots))()
		log, err := line.Settings.Logging.Logger(os.Stderr)
		if err != nil {
			return err
		}
		environment.Log(cli, log)
		s, err := Open(ctx, line.Settings, fs, log)
		if err != nil {
			return err
		}
		return s.Run(ctx)
	})
}

// Server is a data server that has its port and its disks.
type Server struct {
	settings Settings
	log      *slog.Logger
	address  string
	tls      *tls.Config
	bus      bus.Bus
	listener net.Listener
	store    *disk.Store
	volumes  *volumes.Server
	closers  []func() error
}

// Open checks the settings, and takes the port and the disks. The caller must Run
// the server, which gives them back.
func Open(ctx context.Context, settings Settings, fs vfs.FS, log *slog.Logger) (*Server, error) {
	if err := settings.check(log); err != nil {
		return nil, err
	}
	s := &Server{settings: settings, log: log}
	if err := s.openNetwork(); err != nil {
		return nil, errors.Join(err, s.close())
	}
	if err := s.openDisks(ctx, fs); err != nil {
		return nil, errors.Join(err, s.close())
	}
	return s, nil
}

func (s *Server) openNetwork() (err error) {
	if s.tls, err = s.settings.TLS.Server(); err != nil {
		return err
	}
	trust, err := s.settings.TLS.Client()
	if err != nil {
		return err
	}
	cluster := s.settings.Cluster
	broker, err := rabbitmq.New(rabbitmq.Config{URLs: cluster.RabbitMQ, Namespace: cluster.Namespace, TLS: trust, Log: s.log})
	if err != nil {
		return err
	}
	s.bus = signed.Wrap(broker, cluster.Secret, s.log)

	stopProfiles, err := s.settings.Profiling.Start(s.log)
	if err != nil {
		return err
	}
	s.closers = append(s.closers, func() error { stopProfiles(); return nil })
	if s.listener, err = listen.On("LISTEN_ADDRESS", s.settings.Listen); err != nil {
		return err
	}
	s.closers = append(s.closers, func() error { _ = s.listener.Close(); return nil })
	s.address = s.settings.advertised(s.listener.Addr(), s.log)
	return nil
}

func (s *Server) openDisks(ctx context.Context, fs vfs.FS) (err error) {
	roots, volumeSize := s.settings.roots(), cmp.Or(int64(s.settings.VolumeSize), disk.DefaultVolumeSize)
	s.store, err = disk.Open(disk.Config{
		Roots: roots, Address: s.address, Capacity: int64(s.settings.Capacity), VolumeSize: volumeSize, Grace: s.settings.Collection.Grace,
		TempIdle: s.settings.TempExpiry, FS: fs, Log: s.log,
	})
	if err != nil {
		return err
	}
	s.closers = append(s.closers, s.store.Close)
	s.volumes, err = volumes.Open(ctx, volumes.Config{FS: fs, Roots: roots, VolumeSize: volumeSize, Shards: s.store, Log: s.log})
	if err != nil {
		return err
	}
	s.closers = append(s.closers, s.volumes.Close)
	return nil
}

// Address is where the server tells API servers to find it.
func (s *Server) Address() string { return s.address }

// Run serves until ctx ends. It says goodbye on the bus before it stops taking
// requests, so that writers turn elsewhere first.
func (s *Server) Run(ctx context.Context) error {
	s.log.Info("data server started", "listen", s.listener.Addr().String(), "advertise", s.address, "tls", s.tls != nil, "version", daemon.Version())
	group, ctx := errgroup.WithContext(ctx)
	serving, stopServing := context.WithCancel(context.WithoutCancel(ctx))
	defer stopServing()
	group.Go(func() error {
		defer stopServing()
		presence.Run(ctx, presence.Config{Bus: s.bus, Store: s.store, Address: s.address, Zone: s.settings.Zone, Rack: s.settings.Rack, Log: s.log})
		return nil
	})
	group.Go(func() error {
		timeouts := s.settings.Timeouts
		return httpserver.Serve(serving, s.listener, s.routes(), httpserver.Serving{TLS: s.tls, Log: s.log, Stall: timeouts.Stall, Drain: timeouts.Drain})
	})
	err := errors.Join(group.Wait(), s.close())
	s.log.Info("data server stopped")
	return err
}

func (s *Server) close() (err error) {
	for i := len(s.closers) - 1; i >= 0; i-- {
		err = errors.Join(err, s.closers[i]())
	}
	return err
}
