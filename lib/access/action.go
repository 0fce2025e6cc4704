package access

import "hexad/lib/content"

// Action is what a route does. The zero value needs the most, so a route that names
// none is closed.
type Action int

// The actions on the whole store. They have no resource.
const (
	// ManageStore covers keys, upkeep and backups.
	ManageStore Action = iota
	// UseStore is open to any key. The route asks again about each thing that it touches.
	UseStore

	// The resource of the next four is "<collection>/".

	// ManageCollection creates or deletes a collection, or reads or changes its settings.
	ManageCollection
	// SeeCollection learns that a collection exists, and its rules.
	SeeCollection
	// SeeBucket is SeeCollection in S3, where the ACL public-read allows it too.
	SeeBucket
	// ReadUsage learns how much a collection holds.
	ReadUsage

	// The resource of the next three is a prefix. See Decision.Prefixes.

	// ListNames lists or searches current objects.
	ListNames
	// ListBucket is ListNames in S3, where the ACL public-read allows it too.
	ListBucket
	// ListVersions lists versions and delete markers.
	ListVersions

	// The resource of the next seven is a name.

	// GetObject reads the latest version.
	GetObject
	// GetVersion reads a version by its number or id, or the name's history.
	GetVersion
	// DescribeObject reads a version's tags, ACL or list of parts.
	DescribeObject
	// PutObject adds a version, at once or through an upload.
	PutObject
	// DeleteObject deletes the name.
	DeleteObject
	// RemoveVersion removes one version for good.
	RemoveVersion
	// TagObject changes a version's tags or ACL.
	TagObject

	// UseContent locates stored content, or gives it a name without sending its bytes.
	// Its resource is Request.Content.
	UseContent
)

// OnVersion is the action that a request has if it names a version.
func (a Action) OnVersion() Action {
	switch a {
	case GetObject:
		return GetVersion
	case DeleteObject:
		return RemoveVersion
	}
	return a
}

// Right names the right of a key that allows the action, for a refusal's text.
func (a Action) Right() string {
	switch a {
	case ManageStore, ManageCollection:
		return "admin"
	case UseStore, SeeCollection, SeeBucket:
		return "read, write or admin"
	case PutObject, DeleteObject, RemoveVersion, TagObject:
		return "write"
	}
	return "read"
}

// Request is an action and its resource.
type Request struct {
	Action Action
	// Name is a name, a prefix or "<collection>/", as the action says.
	Name    string
	Content content.Hash
}

// Decision is the answer to a Request.
type Decision struct {
	Allowed bool
	// Public says that the collection's rules allow it, and not the caller's own rights.
	Public bool
	// Prefixes are the parts of a listing that may be shown. They are in byte order and
	// do not overlap.
	Prefixes []string
}
