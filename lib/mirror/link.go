package mirror

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"slices"
	"strings"

	"hexad/lib/client"
)

// maxLinkTarget is Linux's limit, the highest there is.
const maxLinkTarget = 4095

// ErrOutsideLink is the cause of a link that was not made; see Copier.OutsideLinks.
var ErrOutsideLink = errors.New("it is a symbolic link that may lead out of the target")

// staysInside reports whether a link that lies depth directories below the target
// leads to a place inside it. A ".." after a name does not count as inside, since
// that name may be another link.
func staysInside(to string, depth int) bool {
	elements := strings.Split(to, "/")
	for len(elements) > 0 && (elements[0] == ".." || elements[0] == "." || elements[0] == "") {
		if elements[0] == ".." {
			depth--
		}
		elements = elements[1:]
	}
	return !strings.HasPrefix(to, "/") && depth >= 0 && !slices.Contains(elements, "..")
}

// link makes the symbolic link that the object stands for. It replaces a file or
// another link, and follows neither.
func (d *download) link(ctx context.Context) (Outcome, error) {
	old, err := existing(d.dir, d.base, true)
	if err != nil {
		return Failed, err
	}
	if old != nil && d.KeepExisting {
		return Kept, d.into.claim(old)
	}
	to, err := d.linkTarget(ctx)
	if err != nil {
		return Failed, err
	}
	if have, err := d.dir.Readlink(d.base); err == nil && have == to && old != nil && d.adjustable(old) {
		return Unchanged, d.adjust(old)
	}
	if !d.OutsideLinks && (d.into.named || !staysInside(to, d.depth)) {
		return Failed, fmt.Errorf("%w, to %.200q", ErrOutsideLink, to)
	}

	name := partialName(d.base + "/") // not the name of a partial file, which another run may be filling
	_ = d.dir.Remove(name)
	if err := d.dir.Symlink(to, name); err != nil {
		return Failed, fmt.Errorf("making a symbolic link: %w", errors.Unwrap(err))
	}
	partial, err := d.dir.Lstat(name)
	if err == nil {
		_, d.result.Warning = restore(d.dir, name, partial, d.orModified(d.wanted, d.object))
		err = d.into.publish(d.dir, partial, d.base, d.KeepExisting)
	}
	if err != nil {
		_ = d.dir.Remove(name)
	}
	if d.KeepExisting && errors.Is(err, fs.ErrExist) {
		return Kept, nil
	}
	return Copied, err
}

func (d *download) linkTarget(ctx context.Context) (string, error) {
	var to strings.Builder
	if d.object.Size <= maxLinkTarget {
		if err := d.Store.Download(ctx, d.object, &to, client.DownloadOptions{}); err != nil {
			return "", err
		}
	}
	if to.Len() == 0 || strings.Contains(to.String(), "\x00") {
		return "", fmt.Errorf("%w: its mode says that it is a symbolic link, but its bytes are not a path", ErrUnmappable)
	}
	return to.String(), nil
}
