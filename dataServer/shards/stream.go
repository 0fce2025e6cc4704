package shards

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sync/semaphore"

	"hexad/internal/httpproblem"
	"hexad/internal/httpserver"
	"hexad/lib/buffer"
	"hexad/lib/outbox"
	"hexad/lib/shard"
	"hexad/lib/shard/wire"
)

const (
	maxStreams = 768 // three for each API server
	// A stream is not read while its calls hold streamMemory, each counting for at
	// least callMemory. The limit is each stream's own, so that a client that has
	// stopped reading holds up nobody else.
	streamMemory = 4 << 20
	callMemory   = 16 << 10
	maxUnsent    = 128 << 10
	// streamTimeout bounds a client's silence, though it pings, each call and each write.
	streamTimeout = time.Minute
)

func (h *Handler) serveStream(w http.ResponseWriter, r *http.Request) error {
	if r.Method != http.MethodGet {
		httpproblem.RefuseMethod(w, r, http.MethodGet)
		return nil
	}
	if r.Header.Get("Upgrade") != wire.Protocol {
		w.Header().Set("Upgrade", wire.Protocol)
		httpproblem.Write(w, r, http.StatusUpgradeRequired, "this data server speaks "+wire.Protocol+" here; run the same release on every server")
		return nil
	}
	defer h.streams.Add(-1)
	if h.streams.Add(1) > maxStreams {
		return errBusy
	}
	conn, early, err := http.NewResponseController(w).Hijack()
	if err != nil {
		return fmt.Errorf("upgrading the connection: %w", err)
	}
	s := &stream{
		handler: h, conn: conn, out: outbox.New(conn, maxUnsent, streamTimeout),
		memory: semaphore.NewWeighted(streamMemory), work: make(chan wire.Frame), fetched: make(chan fetched, 1),
	}
	defer s.out.Close()
	// A client sends nothing until it has the answer.
	if early.Reader.Buffered() == 0 {
		_ = s.out.TrySend([]byte("HTTP/1.1 101 Switching Protocols\r\nConnection: Upgrade\r\nUpgrade: " + wire.Protocol + "\r\n\r\n"))
		s.serve(r.Context())
	}
	return nil
}

// stream is one upgraded connection. Its calls run concurrently, so that Puts
// share a sync and a slow call delays no other.
type stream struct {
	handler  *Handler
	conn     net.Conn
	out      *outbox.Outbox
	memory   *semaphore.Weighted
	work     chan wire.Frame // taken by idle workers, whose stacks have already grown
	workers  sync.WaitGroup
	stopping atomic.Bool
	working  atomic.Int64 // calls with the workers
	fetched  chan fetched
}

type fetched struct {
	blocks *buffer.Buffer
	err    error
}

// serve returns when the client has gone, or when the server is stopping and the
// calls already taken have been answered.
func (s *stream) serve(ctx context.Context) {
	ctx, cancel := context.WithCancel(ctx)
	var watcher sync.WaitGroup
	defer watcher.Wait()
	defer cancel()
	watcher.Go(func() {
		select {
		case <-httpserver.Stopping(ctx):
			s.stopping.Store(true)
			_ = s.conn.SetReadDeadline(time.Unix(1, 0))
		case <-ctx.Done():
		}
		<-ctx.Done()
		s.out.Close()
	})

	err := s.receive(ctx)
	if !s.stopping.Load() {
		cancel()
		if !errors.Is(err, io.EOF) {
			s.handler.log.Debug("a stream ended", "client", s.conn.RemoteAddr().String(), "cause", err)
		}
	}
	close(s.work)
	s.workers.Wait()
	s.out.Drain()
}

func (s *stream) receive(ctx context.Context) error {
	in := bufio.NewReaderSize(s.conn, 32<<10)
	defer s.out.Flush()
	for {
		if !wire.FrameBuffered(in) {
			s.out.Flush()
			_ = s.conn.SetReadDeadline(time.Now().Add(streamTimeout))
		}
		if s.stopping.Load() {
			return nil
		}
		frame, err := wire.ReadFrame(in, wire.MaxRequestBody)
		if err != nil {
			return err
		}
		if s.answerAtOnce(ctx, frame) {
			continue
		}
		if !s.memory.TryAcquire(memoryFor(frame)) {
			s.out.Flush()
			if err := s.memory.Acquire(ctx, memoryFor(frame)); err != nil {
				frame.Body.Release()
				return err
			}
		}
		s.working.Add(1)
		select {
		case s.work <- frame:
		default:
			s.workers.Go(func() {
				for next, more := frame, true; more; next, more = <-s.work {
					s.answer(ctx, next)
				}
			})
		}
	}
}

func memoryFor(request wire.Frame) int64 { return int64(max(cap(request.Body.B), callMemory)) }

// answerAtOnce serves a read that needs no disk. Its answer is held until the
// requests that came with it have been seen to.
func (s *stream) answerAtOnce(ctx context.Context, request wire.Frame) bool {
	store, ok := s.handler.store.(shard.Fetcher)
	if !ok || request.Kind != wire.Read || len(request.Body.B) != wire.ExtentSize {
		return false
	}
	id, first, count := wire.ParseExtent(request.Body.B)
	if !store.Fetch(id, first, count, func(blocks *buffer.Buffer, err error) { s.fetched <- fetched{blocks, err} }) {
		return false
	}
	result := <-s.fetched
	if result.err != nil && !errors.Is(result.err, shard.ErrNotFound) {
		return false
	}
	s.out.Hold()
	s.reply(ctx, request, result.blocks, result.err, false)
	return true
}

func (s *stream) answer(ctx context.Context, request wire.Frame) {
	defer s.memory.Release(memoryFor(request))
	calling, cancel := context.WithTimeout(ctx, streamTimeout)
	result, err := s.handler.perform(calling, request)
	cancel()
	s.reply(ctx, request, result, err, s.working.Add(-1) == 0)
}

// reply releases the request and the result.
func (s *stream) reply(ctx context.Context, request wire.Frame, result *buffer.Buffer, err error, alone bool) {
	defer request.Body.Release()
	defer result.Release()
	kind, body := request.Kind, []byte(nil)
	s.handler.noteFrame(ctx, kind, err)
	if err != nil {
		message := err.Error()
		kind, body = wire.Failed, append([]byte{byte(wire.CausesOf(err))}, message[:min(len(message), 4<<10)]...)
		if refusal := wire.RefusalOf(err); refusal != 0 {
			kind, body[0] = wire.Refused, byte(refusal)
		}
	} else if result != nil {
		body = result.B
	}
	var space [wire.HeaderSize]byte
	head := wire.AppendHeader(space[:0], request.Call, kind, len(body))
	if !alone || !s.out.SendAlone(head, body) {
		// If this fails the connection is closed, which the reader finds.
		_ = s.out.Send(ctx, head, body)
	}
}
