// Command apiServer is a stateless front door to a Hexad cluster.
package main

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"os"

	"github.com/alecthomas/kong"

	"hexad/apiServer/assembly"
	"hexad/internal/diagnostics"
	"hexad/internal/environment"
	"hexad/internal/process"
	"hexad/internal/serverconfig"
	"hexad/internal/tlsconfig"
	"hexad/lib/bus/rabbitmq"
	"hexad/lib/bus/signed"
	"hexad/lib/catalog/elastic"
	"hexad/lib/daemon"
	"hexad/lib/shard/remote"
)

type settings struct {
	Version kong.VersionFlag  `help:"Print the version and exit."`
	Probe   diagnostics.Probe `embed:""`

	Listen     string   `name:"listen-address" env:"LISTEN_ADDRESS" placeholder:"HOST:PORT" help:"Where to listen."`
	ES         []string `name:"es-server" env:"ES_SERVER" secret:"" placeholder:"URL" help:"host:port or URL of Elasticsearch; several, separated by commas, for fail-over."`
	ESShards   int      `name:"es-shards" env:"ES_SHARDS" default:"1" help:"Primary shards of the index, when it is created."`
	ESReplicas *int     `name:"es-replicas" env:"ES_REPLICAS" placeholder:"N" help:"Replicas of the index, when it is created; by default one where a second node exists."`

	Cluster serverconfig.Cluster `embed:""`
	DataTLS tlsconfig.DataTLS    `embed:""`
	Server  assembly.Settings    `embed:""`
}

func main() {
	var s settings
	cli := daemon.Parse(&s, "apiServer", "Serves the objects of a Hexad cluster.")
	process.Main("apiServer", func(ctx context.Context) error { return s.run(ctx, cli) })
}

func (s *settings) check(log *slog.Logger) error {
	problems := []error{s.Server.Check(log, s.Listen), s.Cluster.Check()}
	if len(s.ES) == 0 {
		problems = append(problems, errors.New("ES_SERVER is not set: give Elasticsearch's host:port or URL"))
	}
	if s.ESShards < 1 || s.ESShards > 1024 {
		problems = append(problems, fmt.Errorf("ES_SHARDS is %d, and must be 1 to 1024", s.ESShards))
	}
	if s.ESReplicas != nil && *s.ESReplicas < 0 {
		problems = append(problems, fmt.Errorf("ES_REPLICAS is %d, and cannot be negative", *s.ESReplicas))
	}
	return errors.Join(problems...)
}

func (s *settings) run(ctx context.Context, cli *kong.Context) error {
	if s.Probe.Check {
		return diagnostics.Ready(ctx, s.Listen, s.Server.TLS)
	}
	log, err := s.Server.Logging.Logger(os.Stderr)
	if err != nil {
		return err
	}
	environment.Log(cli, log)
	if err := s.check(log); err != nil {
		return err
	}
	defer process.TuneRuntime(0)()
	serviceTLS, err := s.Server.TLS.Client()
	if err != nil {
		return err
	}
	dataTLS, err := s.DataTLS.Client(s.Server.TLS)
	if err != nil {
		return err
	}

	broker, err := rabbitmq.New(rabbitmq.Config{URLs: s.Cluster.RabbitMQ, Namespace: s.Cluster.Namespace, TLS: serviceTLS, Log: log})
	if err != nil {
		return fmt.Errorf("RABBITMQ_SERVER: %w", err)
	}
	names, err := elastic.New(elastic.Config{
		Servers: s.ES, Namespace: s.Cluster.Namespace, Shards: s.ESShards, Replicas: s.ESReplicas, TLS: serviceTLS, Log: log,
	})
	if err != nil {
		return fmt.Errorf("ES_SERVER: %w", err)
	}
	defer names.Close()
	dataServers := remote.NewClient(remote.Config{Secret: s.Cluster.Secret, TLS: dataTLS})
	defer dataServers.Close()

	return assembly.Run(ctx, assembly.Config{
		Settings: &s.Server, Address: s.Listen, Log: log,
		Bus: signed.Wrap(broker, s.Cluster.Secret, log), Catalog: names, Dial: dataServers.Store,
		Listening: func(native, s3 string) { log.Info("listening", "url", native, "s3", s3, "version", daemon.Version()) },
	})
}
