package main

import (
	"cmp"
	"context"
	"os"
	"path"

	"github.com/alecthomas/kong"

	"hexad/internal/serverconfig"
	"hexad/lib/client"
	"hexad/lib/content"
)

type findCommand struct {
	Prefix string `arg:"" optional:"" complete:"objects" help:"Look only at names that start with this."`

	Name    string             `placeholder:"GLOB" help:"The last part of the name matches this, such as '*.pdf'."`
	Type    string             `placeholder:"TYPE" help:"The content type is this, such as application/pdf, or just image."`
	Meta    pairsFlag          `placeholder:"KEY=VALUE" help:"It has this metadata. Repeatable."`
	Tag     pairsFlag          `placeholder:"KEY=VALUE" help:"It has this S3 tag. Repeatable."`
	MinSize *serverconfig.Size `placeholder:"SIZE" help:"It is at least this large, such as 500MB."`
	MaxSize *serverconfig.Size `placeholder:"SIZE" help:"It is at most this large."`
	Since   momentFlag         `placeholder:"WHEN" help:"It was stored since a local time (2030-01-31, '2030-01-31 14:00'), or this long ago (7d)."`
	Until   momentFlag         `placeholder:"WHEN" help:"It was stored before then."`
	Hash    string             `xor:"content" placeholder:"SHA256" help:"It has this digest, in hex or base64."`
	SameAs  string             `xor:"content" placeholder:"FILE" help:"It has the same bytes as this file."`
	listFlags
	connection
}

func (*findCommand) Help() string {
	return `It lists the current objects that meet every condition, and exits with 3 if there are none.

  hexad find photos/ --type image --since 7d
  hexad find --meta customer=acme --min-size 1GB
  hexad find --same-as report.pdf      is this file stored, and where?`
}

func (c *findCommand) Run(ctx context.Context, cli *kong.Context) error {
	// What find lists is often given to rm, so no condition may be lost.
	if err := cmp.Or(
		refuseEmpty(cli, "name", "type", "hash", "same-as"),
		refuseRepeats(cli, "name", "type", "hash", "same-as", "min-size", "max-size", "since", "until"),
	); err != nil {
		return err
	}
	if _, err := path.Match(c.Name, ""); err != nil {
		return usageError("--name %q: %v", c.Name, err)
	}
	store, err := c.connect()
	if err != nil {
		return err
	}
	defer store.Close()
	query := client.ListQuery{
		Prefix: c.Prefix, Type: c.Type, Meta: c.Meta, Tags: c.Tag, Hash: c.Hash,
		MinSize: (*int64)(c.MinSize), MaxSize: (*int64)(c.MaxSize), Since: c.Since.time, Until: c.Until.time,
	}
	if c.SameAs != "" {
		sum, err := findDigest(ctx, c.SameAs)
		if err != nil {
			return err
		}
		query.Hash = sum.Hex()
	}
	count, err := c.print(cli.Stdout, func(yield func(client.Object, error) bool) {
		for object, err := range store.List(ctx, query) {
			matches, _ := path.Match(c.Name, path.Base(object.Name))
			if (err != nil || (c.Name == "" || matches) && !isDirectory(object)) && !yield(object, err) {
				return
			}
		}
	}, c.row)
	if err == nil && count == 0 {
		return notFound("nothing matches")
	}
	return err
}

func findDigest(ctx context.Context, path string) (content.Hash, error) {
	info, err := os.Stat(path)
	if err != nil {
		return content.Hash{}, err
	}
	if !info.Mode().IsRegular() {
		return content.Hash{}, usageError("--same-as %q is not a regular file", path)
	}
	file, err := os.Open(path)
	if err != nil {
		return content.Hash{}, err
	}
	defer file.Close()
	return client.Sum(ctx, file, info.Size(), nil)
}
