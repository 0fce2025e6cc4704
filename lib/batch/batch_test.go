package batch

import (
	"context"
	"fmt"
	"sync"
	"testing"
	"testing/synctest"
	"time"
)

func TestLoneRequestLeavesAtOnceAndTheRestShare(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var sent [][]int
		proceed := make(chan struct{})
		b := New(Config[int, int]{Limit: 3, Timeout: time.Minute, Send: func(_ context.Context, requests []int) ([]int, error) {
			sent = append(sent, requests)
			<-proceed
			return requests, nil
		}})
		impatient, giveUp := context.WithCancel(t.Context())
		for i := range 6 {
			ctx := t.Context()
			if i == 2 {
				ctx = impatient
			}
			go func() {
				if got, err := b.Do(ctx, i); (err != nil) != (i == 2) || err == nil && got != i {
					t.Errorf("request %d: got %d, error %v", i, got, err)
				}
			}()
			synctest.Wait()
		}
		giveUp()
		synctest.Wait()
		close(proceed)
		synctest.Wait()
		if got := fmt.Sprint(sent); got != "[[0] [1 3 4] [5]]" {
			t.Fatalf("the batches were %s", got)
		}
	})
}

func TestASlowBatchIsOvertaken(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b := New(Config[time.Duration, struct{}]{Lanes: 2, Limit: 1, Timeout: time.Hour, Send: func(_ context.Context, takes []time.Duration) ([]struct{}, error) {
			time.Sleep(takes[0])
			return make([]struct{}, 1), nil
		}})
		var first sync.WaitGroup
		defer first.Wait()
		first.Go(func() { _, _ = b.Do(t.Context(), time.Minute) })
		time.Sleep(2 * slow)
		for range 3 {
			begun := time.Now()
			if _, err := b.Do(t.Context(), time.Millisecond); err != nil || time.Since(begun) > 2*slow {
				t.Fatalf("a request behind a slow one took %s, error %v", time.Since(begun), err)
			}
		}
	})
}
