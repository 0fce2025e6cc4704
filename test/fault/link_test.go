package fault

import (
	"fmt"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/Shopify/toxiproxy/v2"
	"github.com/Shopify/toxiproxy/v2/toxics"
	"github.com/rs/zerolog"
)

// trouble is what can be wrong with a link.
type trouble int

const (
	// delay holds every packet for linkDelay, in each direction.
	delay trouble = iota
	// partition holds all packets. As with TCP they arrive when it ends, even
	// requests whose sender has long given up.
	partition
	// lostReplies lets requests through, and drops what comes back. A connection
	// that lost anything is closed when it ends.
	lostReplies
	troubles
)

const linkDelay = 100 * time.Millisecond

func (t trouble) String() string { return [...]string{"delay", "partition", "lost-replies"}[t] }

// link is a toxiproxy between two parties.
type link struct {
	proxy *toxiproxy.Proxy
	// struck counts the packets that each trouble has met.
	struck [troubles]atomic.Int64

	mu      sync.Mutex
	active  [troubles]int // faults may overlap
	changed chan struct{}
}

func init() { toxics.Register("switchable", new(switchable)) }

func newLink(listen, upstream string) (*link, error) {
	server := toxiproxy.NewServer(toxiproxy.NewMetricsContainer(nil), zerolog.Nop())
	l := &link{proxy: toxiproxy.NewProxy(server, listen, listen, upstream), changed: make(chan struct{})}
	for _, direction := range []string{"upstream", "downstream"} {
		added, err := l.proxy.Toxics.AddToxicJson(strings.NewReader(fmt.Sprintf(`{"type":"switchable","stream":%q}`, direction)))
		if err != nil {
			return nil, err
		}
		*added.Toxic.(*switchable) = switchable{link: l, replies: direction == "downstream"}
	}
	return l, l.proxy.Start()
}

// afflict starts a trouble, and returns how to end it.
func (l *link) afflict(t trouble) (heal func()) {
	change := func(by int) {
		l.mu.Lock()
		defer l.mu.Unlock()
		l.active[t] += by
		close(l.changed)
		l.changed = make(chan struct{})
	}
	change(1)
	return sync.OnceFunc(func() { change(-1) })
}

func (l *link) has(t trouble) (bool, <-chan struct{}) {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.active[t] > 0, l.changed
}

// strikes is has, for a packet.
func (l *link) strikes(t trouble) bool {
	on, _ := l.has(t)
	if on {
		l.struck[t].Add(1)
	}
	return on
}

// switchable is a toxic that is on every connection from the start and does what
// its link says. Adding and removing stock toxics waits for each connection's
// pipeline to yield, which one whose receiver was killed or frozen may never do.
type switchable struct {
	link    *link
	replies bool
}

// GetBufferSize lets packets queue, so that a delay is not also a throttle.
func (*switchable) GetBufferSize() int { return 64 }

func (s *switchable) Pipe(stub *toxics.ToxicStub) {
	defer func() {
		stub.Close()
		for range stub.Input {
		}
	}()
	for chunk := range stub.Input {
		if s.link.strikes(partition) {
			for on, changed := s.link.has(partition); on; on, changed = s.link.has(partition) {
				<-changed
			}
		}
		if s.replies && s.link.strikes(lostReplies) {
			s.swallow(stub)
			return
		}
		if s.link.strikes(delay) {
			time.Sleep(time.Until(chunk.Timestamp.Add(linkDelay)))
		}
		stub.Output <- chunk
	}
}

func (s *switchable) swallow(stub *toxics.ToxicStub) {
	for on, changed := s.link.has(lostReplies); on; on, changed = s.link.has(lostReplies) {
		select {
		case chunk := <-stub.Input:
			if chunk == nil {
				return
			}
		case <-changed:
		}
	}
}
