// Package report is what upkeep tells operators: the JSON of GET /cluster, and of
// a pass that is run on demand. Sizes are in bytes. It imports only the standard
// library, so that any client can use it.
package report

import "time"

// Cluster is the answer to GET /cluster. Its lists are never null.
type Cluster struct {
	ID       string    `json:"id"` // empty until the catalog has answered
	Health   Health    `json:"health"`
	Warnings []Warning `json:"warnings"` // gravest first

	Broker  Service `json:"broker"`
	Catalog Service `json:"catalog"`

	Format  Format  `json:"format"`
	Journal Journal `json:"journal"`

	Quorum   int      `json:"writeQuorum"`
	Survive  string   `json:"survive"`
	Survives Survives `json:"survives"`

	Space Space  `json:"space"` // of the servers that are up
	Zones []Zone `json:"zones"`
	// Census is null until the first collection pass has ended.
	Census *Census `json:"census"`
	Upkeep Upkeep  `json:"upkeep"`
	// LastBackup is when the catalog's newest backup was taken.
	LastBackup time.Time `json:"lastBackup,omitzero"`
}

// Servers lists the data servers of every rack.
func (c *Cluster) Servers() []Server {
	var servers []Server
	for _, zone := range c.Zones {
		for _, rack := range zone.Racks {
			servers = append(servers, rack.Servers...)
		}
	}
	return servers
}

// Format is the cluster's format level. It is zero from a release that knows no levels.
type Format struct {
	Level  int `json:"level"`
	Latest int `json:"latest"` // the highest that the server that answers knows
	// WaitsFor says in words what keeps the level from rising to Latest.
	WaitsFor []string `json:"waitsFor"`
}

// Journal is the journal of changes on the data disks. It is zero from a release that has none.
type Journal struct {
	State   JournalState `json:"state"`
	Problem string       `json:"problem,omitempty"` // why it is not on
	Epoch   int64        `json:"epoch"`
	// Tails counts every copy, and Segments each once, before compression and parity.
	Tails        int64 `json:"tails"`
	TailBytes    int64 `json:"tailBytes"`
	Segments     int64 `json:"segments"`
	SegmentBytes int64 `json:"segmentBytes"`
	// Stored is the most that both take on the disks. Compression makes it less.
	Stored int64 `json:"stored"`
}

// JournalState says what the loss of the catalog would cost.
type JournalState string

// The states of the journal.
const (
	JournalOn       JournalState = "on"       // no acknowledged change
	JournalStarting JournalState = "starting" // what neither it nor a backup has yet
	JournalOff      JournalState = "off"      // every change since the last backup
)

// Health is the severity of the gravest warning.
type Health string

// The degrees of health.
const (
	Healthy  Health = "ok"
	Degraded Health = "warning"  // everything works, with less margin than it should have
	Critical Health = "critical" // some reads or writes fail
)

// Warning is something that an operator should know.
type Warning struct {
	Code     Code   `json:"code"`
	Severity Health `json:"severity"`
	Detail   string `json:"detail"` // the cause and the cure
}

// Code names a kind of warning.
type Code string

// The kinds of warning.
const (
	CatalogDown         Code = "catalog-down"
	BrokerDown          Code = "broker-down"
	WritesRefused       Code = "writes-refused"
	ServerAway          Code = "server-away"
	ForeignDisks        Code = "foreign-disks"
	DiskFailed          Code = "disk-failed"
	LowSpace            Code = "low-space"
	DomainRisk          Code = "domain-risk" // losing one server, rack or zone would lose data
	ShortOfShards       Code = "short-of-shards"
	ObjectsLost         Code = "objects-lost"
	CollectionSuspended Code = "collection-suspended"
	ClockSkew           Code = "clock-skew"
	PassFailed          Code = "pass-failed"
	IncompatibleServer  Code = "incompatible-server"
	NoCheckpoint        Code = "no-checkpoint"
)

// Codes lists the kinds of warning.
func Codes() []Code {
	return []Code{
		CatalogDown, BrokerDown, WritesRefused, ServerAway, ForeignDisks, DiskFailed, LowSpace,
		DomainRisk, ShortOfShards, ObjectsLost, CollectionSuspended, ClockSkew, PassFailed, IncompatibleServer, NoCheckpoint,
	}
}

// Service is the state of the broker or the catalog.
type Service struct {
	Up      bool   `json:"up"`
	Problem string `json:"problem,omitempty"`
}

// Survives says whether content written now would outlast the loss of any one
// domain of each level.
type Survives struct {
	Server bool `json:"server"`
	Rack   bool `json:"rack"`
	Zone   bool `json:"zone"`
}

// Space is raw disk space: content takes one and a half times its encoded size.
type Space struct {
	Capacity int64 `json:"capacity"`
	Free     int64 `json:"free"`
	Stored   int64 `json:"stored"` // taken by shards
	Shards   int64 `json:"shards"`
}

// Zone is one failure zone. Its name is empty if ZONE is not set.
type Zone struct {
	Name  string `json:"name"`
	Racks []Rack `json:"racks"`
}

// Rack is one rack. Its name is empty if RACK is not set.
type Rack struct {
	Name    string   `json:"name"`
	Servers []Server `json:"servers"`
}

// Server is one data server, as it last described itself.
type Server struct {
	ID      string `json:"id"`
	Address string `json:"address"`
	// State is up, silent (it missed an answer), down, joining, foreign (its
	// disks belong to another cluster) or incompatible (with the format level).
	State     string    `json:"state"`
	Draining  bool      `json:"draining"`
	AwaySince time.Time `json:"awaySince,omitzero"`
	Space     Space     `json:"space"`
	Disks     []Disk    `json:"disks"`
}

// Disk is one storage root.
type Disk struct {
	Root     string `json:"root"`
	State    string `json:"state"` // ok, full or failed
	Problem  string `json:"problem,omitempty"`
	Capacity int64  `json:"capacity"`
	Free     int64  `json:"free"`
}

// Census describes what was stored when the collector last went through it all.
type Census struct {
	Taken    time.Time `json:"taken"`
	Objects  int64     `json:"objects"`
	Versions int64     `json:"versions"`
	Contents int64     `json:"contents"` // different ones, that something refers to

	VersionBytes int64 `json:"versionBytes"` // of all versions, as clients sent them
	ContentBytes int64 `json:"contentBytes"` // with equal content counted once
	EncodedBytes int64 `json:"encodedBytes"` // after compression, without parity

	SavedByDedupe      int64 `json:"savedByDedupe"`
	SavedByCompression int64 `json:"savedByCompression"`

	// Exposed counts the content that the loss of one domain would destroy.
	Exposed Exposed `json:"exposed"`
}

// Exposed is a count for each level of failure domain.
type Exposed struct {
	Server int64 `json:"server"`
	Rack   int64 `json:"rack"`
	Zone   int64 `json:"zone"`
}

// Upkeep is the state of the background work. While the catalog is down it is as
// it was last read.
type Upkeep struct {
	Leader     string      `json:"leader"` // the API server that holds the lease, or empty
	APIServers []string    `json:"apiServers"`
	Suspension *Suspension `json:"suspension"` // null unless collection is suspended
	Running    []Pass      `json:"running"`
	Last       []Pass      `json:"last"` // each task's latest, by task name
}

// Suspension says why nothing is being collected.
type Suspension struct {
	Reason string    `json:"reason"`
	Since  time.Time `json:"since"`
}
