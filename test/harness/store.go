package harness

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"golang.org/x/sync/errgroup"

	"hexad/lib/shard"
)

// Options describe a store. Only Dir is always needed.
type Options struct {
	// Dir holds the logs, and the data in data/1, data/2 and so on.
	Dir string
	// Env is given to every server, which ignores the settings of the other kind.
	// Requests follow ADMIN_KEY, CLUSTER_SECRET, TLS_CERT and TLS_CA in it.
	Env Env
	// S3 turns the S3 front on.
	S3 bool

	// The rest is for clusters, which need the first two.
	RabbitMQ, Elasticsearch, Namespace string
	DataServers, APIServers            int    // 6 and 2 by default
	DataPackage                        string // in place of DataServer
}

// Store is `hexad serve` or a cluster. Its servers' Env may be changed before
// they are started.
type Store struct {
	API  []*Server // for `hexad serve`, that one process
	Data []*Server // none for `hexad serve`
	// Roots are the data servers' directories, in either form.
	Roots []string
	Ports Ports

	programs *Programs
	options  Options
}

// NewServe prepares `hexad serve`, and starts nothing.
func NewServe(programs *Programs, options Options) (*Store, error) {
	s := &Store{programs: programs, options: options}
	server, err := s.addAPI("serve", Hexad)
	if err != nil {
		return nil, errors.Join(err, s.Close())
	}
	server.Args = []string{"serve", "--dir", options.Dir}
	for range shard.Count {
		s.addRoot()
	}
	return s, nil
}

// NewCluster prepares a cluster, and starts nothing.
func NewCluster(programs *Programs, options Options) (*Store, error) {
	env := Env{"RABBITMQ_SERVER": options.RabbitMQ, "ES_SERVER": options.Elasticsearch, "NAMESPACE": options.Namespace}
	maps.Copy(env, options.Env)
	options.Env = env
	s := &Store{programs: programs, options: options}
	for range cmp.Or(options.DataServers, shard.Count) {
		if _, err := s.AddData(); err != nil {
			return nil, errors.Join(err, s.Close())
		}
	}
	for range cmp.Or(options.APIServers, 2) {
		if _, err := s.AddAPI(); err != nil {
			return nil, errors.Join(err, s.Close())
		}
	}
	return s, nil
}

// AddData prepares one more data server for a cluster.
func (s *Store) AddData() (*Server, error) {
	server, err := s.newServer(fmt.Sprintf("data%d", len(s.Data)+1), cmp.Or(s.options.DataPackage, DataServer))
	if err != nil {
		return nil, err
	}
	server.Root = s.addRoot()
	server.Env["STORAGE_ROOT"] = server.Root
	s.Data = append(s.Data, server)
	return server, nil
}

// AddAPI prepares one more API server for a cluster.
func (s *Store) AddAPI() (*Server, error) {
	return s.addAPI(fmt.Sprintf("api%d", len(s.API)+1), APIServer)
}

func (s *Store) addAPI(name, pkg string) (*Server, error) {
	server, err := s.newServer(name, pkg)
	if err != nil {
		return nil, err
	}
	if s.options.S3 {
		if server.S3Address, err = s.Ports.Address(); err != nil {
			return nil, err
		}
		server.Env["S3_ADDRESS"] = server.S3Address
	}
	s.API = append(s.API, server)
	return server, nil
}

func (s *Store) addRoot() string {
	root := filepath.Join(s.options.Dir, "data", strconv.Itoa(len(s.Roots)+1))
	s.Roots = append(s.Roots, root)
	return root
}

func (s *Store) newServer(name, pkg string) (*Server, error) {
	program, err := s.programs.Path(pkg)
	if err != nil {
		return nil, err
	}
	address, err := s.Ports.Address()
	if err != nil {
		return nil, err
	}
	logs := filepath.Join(s.options.Dir, "logs")
	if err := os.MkdirAll(logs, 0o700); err != nil {
		return nil, err
	}
	env := Env{"LISTEN_ADDRESS": address}
	maps.Copy(env, s.options.Env)
	client, err := NewClient(address, env)
	if err != nil {
		return nil, err
	}
	process := &Process{Name: name, Program: program, Env: env, LogPath: filepath.Join(logs, name+".log")}
	return &Server{Process: process, Client: client, Address: address}, nil
}

// Dir is Options.Dir.
func (s *Store) Dir() string { return s.options.Dir }

// Servers lists the data servers, and then the API servers.
func (s *Store) Servers() []*Server { return slices.Concat(s.Data, s.API) }

// Front returns the API servers in turn as n rises, so that a test for two of them
// also runs on `hexad serve`.
func (s *Store) Front(n int) *Server { return s.API[n%len(s.API)] }

// Start starts the servers that are not running, and returns when all are ready.
// The data servers come first, so a new API server knows them all from the start.
func (s *Store) Start(ctx context.Context) error {
	for _, servers := range [][]*Server{s.Data, s.API} {
		if err := each(servers, func(server *Server) error { return server.Start(ctx) }); err != nil {
			return err
		}
	}
	return nil
}

// Stop ends every server with SIGTERM, and fails unless each exits with 0.
func (s *Store) Stop(ctx context.Context) error {
	stop := func(server *Server) error { return server.Stop(ctx) }
	return errors.Join(each(s.API, stop), each(s.Data, stop))
}

// Kill ends every server with SIGKILL.
func (s *Store) Kill() {
	_ = each(s.Servers(), func(server *Server) error {
		server.Kill()
		server.HTTP.CloseIdleConnections()
		return nil
	})
}

// Close kills the servers and frees their ports. Dir stays.
func (s *Store) Close() error {
	s.Kill()
	return s.Ports.Close()
}

// Logs is the last lines of every server's output.
func (s *Store) Logs(lines int) string {
	var all strings.Builder
	for _, server := range s.Servers() {
		fmt.Fprintf(&all, "=== %s at %s\n%s\n", server.Name, server.Address, server.Tail(lines))
	}
	return all.String()
}

// Panics reports the first panic or fatal error in each server's output.
func (s *Store) Panics() (err error) {
	for _, server := range s.Servers() {
		log := server.Log()
		for _, sign := range []string{"panic: ", "panic serving", "fatal error: ", "WARNING: DATA RACE"} {
			if at := strings.Index(log, sign); at >= 0 {
				err = errors.Join(err, fmt.Errorf("%s: %.4000s", server.Name, log[at:]))
				break
			}
		}
	}
	return err
}

func each(servers []*Server, do func(*Server) error) error {
	var group errgroup.Group
	for _, server := range servers {
		group.Go(func() error { return do(server) })
	}
	return group.Wait()
}

// Server is one process of a store, and a client of it.
type Server struct {
	*Process
	*Client
	Address   string
	S3Address string // if Options.S3 is set
	Root      string // of a data server
}

// Start launches the server unless it is running, and waits until it is ready.
func (s *Server) Start(ctx context.Context) error {
	if err := s.Launch(); err != nil {
		return err
	}
	return s.AwaitOK(ctx, "/readyz")
}

// AwaitOK waits until a GET of path, such as /healthz, is answered with 200.
func (s *Server) AwaitOK(ctx context.Context, path string) error {
	ended := false
	err := Await(ctx, func(ctx context.Context) error {
		if ended = !s.Running(); ended {
			return nil
		}
		_, err := s.Expect(ctx, 200, "GET", path, nil)
		return err
	})
	if ended {
		err = errors.New("it has ended")
	}
	if err != nil {
		return fmt.Errorf("%s does not answer %s: %w\n%s", s.Name, path, err, s.Tail(20))
	}
	return nil
}
