package presence

import (
	"context"
	"sync/atomic"
	"time"

	"hexad/lib/bus"
	"hexad/lib/bus/message"
	"hexad/lib/shard"
)

type heart struct {
	Config
	id atomic.Pointer[string]

	sent     shard.Status
	sentTime time.Time
}

func (h *heart) run(ctx context.Context, called <-chan struct{}) {
	ticker := time.NewTicker(checkInterval)
	defer ticker.Stop()
	for {
		select {
		case <-ctx.Done():
			return
		case <-called:
			h.beat(ctx, true, false)
		case <-ticker.C:
			h.beat(ctx, time.Since(h.sentTime) > message.HeartbeatInterval-checkInterval/2, false)
		}
	}
}

// beat sends a heartbeat if one is due, or if there is news that should not wait.
func (h *heart) beat(ctx context.Context, due, stopping bool) {
	ctx, cancel := context.WithTimeout(ctx, sendTimeout)
	defer cancel()
	status, err := h.Store.Status(ctx)
	if err != nil {
		h.Log.Warn("reading the server's status failed", "error", err)
		return
	}
	h.id.Store(&status.ID)
	if !due && !news(h.sent, status) {
		return
	}
	body, err := message.Heartbeat{Address: h.Address, Zone: h.Zone, Rack: h.Rack, Stopping: stopping, Status: status}.Encode()
	if err == nil {
		err = h.Bus.Publish(ctx, bus.APIServers, body)
	}
	if err != nil {
		h.Log.Debug("sending a heartbeat failed", "error", err)
		return
	}
	h.sent, h.sentTime = status, time.Now()
}

func news(old, now shard.Status) bool {
	return old.ID != now.ID || old.ClusterID != now.ClusterID || old.Draining != now.Draining || old.Level != now.Level ||
		old.Losses != now.Losses || old.Capacity != now.Capacity || (old.Free == 0) != (now.Free == 0)
}
