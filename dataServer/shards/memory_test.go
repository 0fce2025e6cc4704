package shards_test

import (
	"bufio"
	"bytes"
	"context"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"

	"hexad/dataServer/shards"
	"hexad/lib/content"
	"hexad/lib/shard"
	"hexad/lib/shard/wire"
)

// slowStore counts the bytes of the Puts that reach it, and holds them until it is released.
type slowStore struct {
	shard.Store
	received atomic.Int64
	release  chan struct{}
}

func (s *slowStore) Put(_ context.Context, _ shard.Info, blocks []byte) error {
	s.received.Add(int64(len(blocks)))
	<-s.release
	return nil
}

// upgradable is an answer whose connection a handler can take over.
type upgradable struct {
	http.ResponseWriter
	conn net.Conn
}

func (u upgradable) Hijack() (net.Conn, *bufio.ReadWriter, error) {
	return u.conn, bufio.NewReadWriter(bufio.NewReader(u.conn), bufio.NewWriter(u.conn)), nil
}

func putAsRequests(t *testing.T, handler http.Handler, count int, blocks []byte) {
	var requests sync.WaitGroup
	for range count {
		requests.Go(func() {
			target, answer := fmt.Sprintf("/objects/%s.0?edition=%016x&size=1", content.Sum(nil).Hex(), 1), httptest.NewRecorder()
			if handler.ServeHTTP(answer, httptest.NewRequest(http.MethodPut, target, bytes.NewReader(blocks))); answer.Code != http.StatusOK {
				t.Errorf("a PUT got %d %s", answer.Code, answer.Body)
			}
		})
	}
	requests.Wait()
}

func putAsFrames(t *testing.T, handler http.Handler, count int, blocks []byte) {
	client, server := net.Pipe()
	var running sync.WaitGroup
	defer running.Wait()
	defer client.Close()
	running.Go(func() {
		request := httptest.NewRequest(http.MethodGet, wire.StreamPath, nil)
		request.Header.Set("Upgrade", wire.Protocol)
		handler.ServeHTTP(upgradable{httptest.NewRecorder(), server}, request)
	})
	answers := bufio.NewReader(client)
	if _, err := http.ReadResponse(answers, nil); err != nil {
		t.Error(err)
		return
	}
	running.Go(func() {
		for call := range uint32(count) {
			head := wire.AppendInfo(wire.AppendHeader(nil, call, wire.Put, wire.InfoSize+len(blocks)), shard.Info{})
			if _, err := io.Copy(client, bytes.NewReader(append(head, blocks...))); err != nil {
				t.Error(err)
			}
		}
	})
	for range count {
		if frame, err := wire.ReadFrame(answers, wire.MaxAnswerBody); err != nil || frame.Kind != wire.Put {
			t.Errorf("a put got a frame of kind %d, %v", frame.Kind, err)
			return
		}
	}
}

func TestTheServerHoldsFewBodiesAtOnce(t *testing.T) {
	const count = 100
	for name, c := range map[string]struct {
		send       func(*testing.T, http.Handler, int, []byte)
		size, most int64
	}{
		"requests": {putAsRequests, shard.MaxRunSize, 24 << 20},
		"frames":   {putAsFrames, wire.MaxFramePut, 4 << 20},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				store := &slowStore{release: make(chan struct{})}
				var sending sync.WaitGroup
				sending.Go(func() { c.send(t, shards.New(shards.Config{Store: store}), count, make([]byte, c.size)) })
				synctest.Wait() // Every put is now in the store, or waits for memory.
				if held := store.received.Load(); held > c.most || held < c.most/2 {
					t.Errorf("%d bytes are held, want most of %d and no more", held, c.most)
				}
				close(store.release)
				sending.Wait()
				if received := store.received.Load(); received != count*c.size {
					t.Errorf("the store got %d of %d bytes", received, count*c.size)
				}
			})
		})
	}
}
