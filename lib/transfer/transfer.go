// Package transfer moves one content's blocks between an API server and its data
// servers, in bounded memory, carrying on when some of them fail or lag. It knows
// nothing of names. Objects and upkeep both move blocks through it.
package transfer

import (
	"errors"
	"fmt"

	"hexad/lib/cluster"
	"hexad/lib/content"
)

// ErrUnreadable reports content with a stripe of which fewer than four good
// blocks can be had just now.
var ErrUnreadable = errors.New("fewer than four good shards can be read")

// ErrRuined is the ErrUnreadable of a read from listed shards that no second try
// can cure: each one that failed was found damaged or missing.
var ErrRuined = fmt.Errorf("%w", ErrUnreadable)

// Content is what to read. Edition says what to try first.
type Content struct {
	Hash    content.Hash
	Edition content.Edition
	Size    int64
}

// Suspect is content that may need repair.
type Suspect struct {
	Content
	// Server, if not nil, gave a damaged block of the shard with this Number.
	Server *cluster.Server
	Number int
}
