package main

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"net/http"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"hexad/test/harness"
)

// The systems' names.
const (
	serve        = "serve"
	serveS3      = "serve-s3"
	minio        = "minio"
	hexadCluster = "cluster"
	clusterS3    = "cluster-s3"
	minioSix     = "minio-six"
	weed         = "weed"
	weedS3       = "weed-s3-unsynced"
	weedUnsynced = "weed-unsynced"
)

type system struct {
	name  string
	start func(context.Context, *running) error
}

// running is a system that has been started.
type running struct {
	dir       string
	programs  string // the directory of another build of Hexad, if that is to run
	url       string // the prefix of objects
	digest    bool   // whether PUT needs one
	processes []*harness.Process
	services  map[string]int // process ids of RabbitMQ and Elasticsearch
	store     *harness.Store // if it is Hexad
	profiled  []*harness.Server
	cleanUp   func() error
}

func (b *bench) systems() []system {
	all := []system{{serve, b.hexad(false, false, nil)}, {serveS3, b.hexad(false, true, nil)}}
	if b.MinIO != "" {
		all = append(all, system{minio, b.minio(1)})
	}
	all = append(all, system{hexadCluster, b.hexad(true, false, nil)}, system{clusterS3, b.hexad(true, true, nil)})
	if b.MinIO != "" {
		all = append(all, system{minioSix, b.minio(6)})
	}
	if b.Weed != "" {
		all = append(all, system{weed, b.weed(true, false)}, system{weedS3, b.weed(false, true)}, system{weedUnsynced, b.weed(false, false)})
	}
	return slices.DeleteFunc(all, func(s system) bool { return !b.wants(s.name) })
}

func (b *bench) wants(system string) bool {
	return b.Systems == nil || slices.Contains(b.Systems, system)
}

func (b *bench) hexad(cluster, s3 bool, env harness.Env) func(context.Context, *running) error {
	return func(ctx context.Context, r *running) (err error) {
		options := harness.Options{Dir: r.dir, S3: s3, Env: harness.Env{}, APIServers: 1}
		maps.Copy(options.Env, env)
		maps.Copy(options.Env, b.Env)
		if cluster {
			if err := b.joinServices(ctx, r, &options); err != nil {
				return err
			}
			r.store, err = harness.NewCluster(&b.programs, options)
		} else {
			r.store, err = harness.NewServe(&b.programs, options)
		}
		if err != nil {
			return err
		}
		if r.programs != "" {
			usePrograms(r.store, r.programs)
		}
		for _, server := range r.store.Servers() {
			r.processes = append(r.processes, server.Process)
		}
		if err := b.exposeProfiles(r); err != nil {
			return err
		}
		if err := r.store.Start(ctx); err != nil {
			return err
		}
		if !s3 {
			r.url, r.digest = r.store.API[0].URL+"/objects/bench/", true
			return nil
		}
		r.url = "http://" + r.store.API[0].S3Address + "/bench/"
		return call(ctx, http.MethodPut, strings.TrimSuffix(r.url, "/"), "", nil)
	}
}

// joinServices gives a cluster a namespace of its own. The services outlive each
// cluster, so that the JVM is as warm as it would be in use.
func (b *bench) joinServices(ctx context.Context, r *running, options *harness.Options) (err error) {
	if b.services == nil {
		if b.services, err = harness.NewServices(); err != nil {
			return err
		}
		b.services.Lasting = true
		if err := b.services.Run(ctx, "start"); err != nil {
			return err
		}
	}
	options.RabbitMQ, options.Elasticsearch = "amqp://guest:guest@"+b.services.Broker+"/", "http://"+b.services.Search
	options.Namespace = fmt.Sprintf("bench%dx", b.starts)
	r.cleanUp = func() error {
		return call(context.WithoutCancel(ctx), http.MethodDelete, options.Elasticsearch+"/"+options.Namespace+"*", "", nil)
	}
	r.services = map[string]int{}
	for _, name := range []string{"elasticsearch", "rabbitmq"} {
		if r.services[name], err = b.services.PID(name); err != nil {
			return err
		}
	}
	return nil
}

func (r *running) launch(name, program string, env harness.Env, args ...string) error {
	if env == nil {
		env = harness.Env{}
	}
	env["HOME"] = r.dir
	process := &harness.Process{Name: name, Program: program, Args: args, Env: env, LogPath: filepath.Join(r.dir, name+".log")}
	r.processes = append(r.processes, process)
	return process.Launch()
}

func (r *running) stop() (err error) {
	for _, process := range r.processes {
		process.Kill()
	}
	if r.store != nil {
		err = r.store.Close()
	}
	if r.cleanUp != nil {
		err = errors.Join(err, r.cleanUp())
	}
	return err
}

func (r *running) logs() string {
	var all strings.Builder
	for _, process := range r.processes {
		fmt.Fprintf(&all, "--- %s\n%s\n", process.Name, process.Tail(5))
	}
	return all.String()
}

// call makes one request, which sign may change first.
func call(ctx context.Context, method, url, body string, sign func(*http.Request) error) error {
	ctx, cancel := context.WithTimeout(ctx, 30*time.Second)
	defer cancel()
	request, err := http.NewRequestWithContext(ctx, method, url, strings.NewReader(body))
	if err == nil && sign != nil {
		err = sign(request)
	}
	if err != nil {
		return err
	}
	response, err := http.DefaultClient.Do(request)
	if err != nil {
		return err
	}
	defer response.Body.Close()
	if response.StatusCode/100 != 2 {
		return fmt.Errorf("%s %s: %s", method, url, response.Status)
	}
	return nil
}
