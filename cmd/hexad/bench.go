package main

import (
	"context"
	"crypto/tls"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/url"
	"time"

	"github.com/alecthomas/kong"

	"hexad/internal/pasted"
	"hexad/internal/serverconfig"
	"hexad/lib/client"
	"hexad/lib/load"
)

type benchCommand struct {
	connection

	URL     string              `name:"url" placeholder:"URL" help:"Drive this prefix with plain PUT and GET, in place of a Hexad store."`
	Prefix  string              `default:"hexad-bench/" help:"Start of the names to write."`
	Size    []serverconfig.Size `default:"4KiB,1MiB,64MiB" help:"Sizes of object, each measured in turn."`
	Clients int                 `default:"16" help:"Requests under way at once."`
	Time    time.Duration       `default:"10s" help:"Longest time for each measurement."`
	Most    serverconfig.Size   `default:"2GiB" help:"Most bytes to write for each size."`
	Keep    bool                `help:"Leave the objects in the store."`
	JSON    bool                `name:"json" help:"Print one JSON object for each measurement."`
}

// mostBenchObjects bounds the digests that are computed beforehand.
const mostBenchObjects = 500_000

func (c *benchCommand) Run(ctx context.Context, cli *kong.Context) error {
	if c.Clients < 1 || c.Clients > 10_000 || c.Time <= 0 {
		return errors.New("--clients must be 1 to 10000, and --time positive")
	}
	config, err := c.config(ctx)
	if err != nil {
		return err
	}
	for _, size := range c.Size {
		if size > c.Most {
			return fmt.Errorf("--size %s is more than --most %s", size, c.Most)
		}
		config.Size = int64(size)
		run, err := load.New(config)
		if err != nil {
			return err
		}
		phase := load.Phase{Clients: c.Clients, Duration: c.Time, Count: int(min(c.Most/size, mostBenchObjects))}
		if err = c.show(cli.Stdout, run.Put(ctx, phase)); err == nil && ctx.Err() == nil {
			phase.Count = 0
			err = c.show(cli.Stdout, run.Get(ctx, phase))
		}
		if !c.Keep {
			// Also after an interrupt; a second one ends the process.
			if result := run.Delete(context.WithoutCancel(ctx), c.Clients); result.Failed+result.Refused > 0 {
				fmt.Fprintf(cli.Stderr, "some objects could not be deleted: %s\n", result.Error)
			}
		}
		if ctx.Err() != nil {
			return context.Cause(ctx)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func (c *benchCommand) config(ctx context.Context) (config load.Config, err error) {
	trust := &tls.Config{MinVersion: tls.VersionTLS12}
	if c.CA != "" {
		if trust.RootCAs, err = pasted.ReadPEM(c.CA, pasted.Authorities); err != nil {
			return config, fmt.Errorf("--ca (HEXAD_CA): %w", err)
		}
	}
	if c.URL != "" {
		// The key is for the store, and must not go to another server.
		return load.Config{URL: c.URL, TLS: trust}, nil
	}
	store, err := c.connect()
	if err != nil {
		return load.Config{}, err
	}
	defer store.Close()
	key := c.Key
	if key != pasted.Clean(key) {
		// The load has connections of its own, so see which key the client settles on.
		response, err := store.Do(ctx, client.Request{Path: "/whoami"})
		if err != nil {
			return config, err
		}
		defer response.Body.Close()
		id, secret, _ := response.Request.BasicAuth()
		key = id + ":" + secret
	}
	// Each name has one version; removing that leaves no delete marker.
	return load.Config{URL: store.Server() + "/objects/" + url.PathEscape(c.Prefix), Key: key, TLS: trust, Digest: true, DeleteQuery: "version=1"}, nil
}

func (c *benchCommand) show(w io.Writer, result load.Result) error {
	if c.JSON {
		if err := json.NewEncoder(w).Encode(result); err != nil {
			return err
		}
	} else {
		fmt.Fprintf(w, "%s %8s  %d clients  %9.1f objects/s  %8.1f MiB/s  p50 %-9s p99 %-9s %d refused\n",
			result.Method, serverconfig.Size(result.Size), result.Clients, result.PerSecond(), result.MiBPerSecond(),
			result.P50.Round(10*time.Microsecond), result.P99.Round(10*time.Microsecond), result.Refused)
	}
	if result.Failed > 0 {
		return fmt.Errorf("%d %s requests failed, for example: %s", result.Failed, result.Method, result.Error)
	}
	return nil
}
