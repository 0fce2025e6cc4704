package gate

import "context"

// Actor is whoever asks for a change.
type Actor interface {
	// ID is an access key's id, a job's name, or empty for a caller without a key.
	ID() string
	// MayWrite reports whether the actor may change this name.
	MayWrite(name string) bool
}

// Job is work that the store does by itself, on any name.
type Job string

// ID is the job's name, in a form that no access key's id can have.
func (j Job) ID() string { return "job:" + string(j) }

// MayWrite is always true.
func (Job) MayWrite(string) bool { return true }

// Embedder is the actor of a Go program that calls the store itself, and names no other.
const Embedder Job = "embedder"

type actorKey struct{}

// WithActor returns a context that says who asks.
func WithActor(ctx context.Context, actor Actor) context.Context {
	return context.WithValue(ctx, actorKey{}, actor)
}

// ActorOf returns who asks.
func ActorOf(ctx context.Context) Actor {
	if actor, ok := ctx.Value(actorKey{}).(Actor); ok {
		return actor
	}
	return Embedder
}

type changeKey struct{}

// Cause tells the journal why a catalog was called with this context: who asks, and for which
// kind of change. The kind is empty for a change to a record.
func Cause(ctx context.Context) (Actor, Kind) {
	if change, ok := ctx.Value(changeKey{}).(*Change); ok {
		return change.Actor, change.Kind
	}
	return ActorOf(ctx), ""
}
