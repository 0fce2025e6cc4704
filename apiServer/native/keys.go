package native

import (
	"hexad/lib/access"
	"hexad/lib/daemon"
)

func (h *Handler) keys(c *call) error {
	return sendLines(h, c, h.guard.Keys(c.ctx), func(key *access.Key) (any, error) { return key, nil })
}

func (h *Handler) addKey(c *call) error {
	var wanted struct {
		ID, Secret string
		access.Rights
	}
	if err := readJSON(c, &wanted, `{"ID":"app","Read":["photos/"],"Write":["photos/"]}`); err != nil {
		return err
	}
	key, err := h.guard.AddKey(c.ctx, access.Key{ID: wanted.ID, Secret: wanted.Secret, Rights: wanted.Rights})
	if err != nil {
		return err
	}
	return c.sendJSON(key)
}

func (h *Handler) removeKey(c *call) error { return h.guard.RemoveKey(c.ctx, c.rest) }

func (h *Handler) reseal(c *call) error {
	count, err := h.guard.Reseal(c.ctx)
	if err != nil {
		return err
	}
	return c.sendJSON(count)
}

type identityLine struct {
	Authentication bool
	ID             string
	access.Rights
	Release string
}

func (h *Handler) whoami(c *call) error {
	return c.sendJSON(identityLine{Authentication: h.guard.Enabled(), ID: c.who.ID(), Rights: c.who.Rights(), Release: daemon.Version()})
}
