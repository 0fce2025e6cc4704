// Package admission finds out who sent an S3 request, and asks lib/access what they
// may do. Only it holds the caller's identity: the other parts ask through a Request.
package admission

import (
	"time"

	"hexad/apiServer/s3/bucket"
	"hexad/apiServer/s3/internal/exchange"
	"hexad/apiServer/s3/signature"
	"hexad/internal/gate"
	"hexad/lib/access"
)

// Service admits requests. It is safe for concurrent use.
type Service struct {
	guard    *access.Guard
	buckets  bucket.Service
	verifier *signature.Verifier
	now      func() time.Time
}

// New returns a Service.
func New(guard *access.Guard, buckets bucket.Service, now func() time.Time) *Service {
	return &Service{guard: guard, buckets: buckets, verifier: signature.NewVerifier(), now: now}
}

// Request is a call that has been admitted.
type Request struct {
	*exchange.Call
	from      *Service
	principal *access.Principal
	// page is the origin of the web page that caused the request, if one did and no
	// key is there to keep it out.
	page string
}

// Admit refuses a call unless its sender may take the action on what it names. A form
// has its key and credentials in its body, and has no rights until AdmitForm has seen them.
func (s *Service) Admit(call *exchange.Call, action access.Action) (*Request, error) {
	c := &Request{Call: call, from: s, principal: new(access.Principal)}
	if c.IsForm() {
		c.Ctx = gate.WithActor(c.Ctx, c.principal)
		return c, c.admitPage(action)
	}
	if err := c.authenticate(); err != nil {
		return nil, err
	}
	if err := c.admitPage(action); err != nil {
		return nil, err
	}
	return c, c.authorize(action)
}
