package batch

import (
	"context"
	"fmt"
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
