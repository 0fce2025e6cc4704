package disk

// The ledger shares the lock of the tails, so that an append is checked against the floor
// and counted as under way in one step.

import "hexad/internal/tails"

// raiseFloor refuses appends below a floor from now on, and returns those under way that
// must end before the ledger may show it.
func (tt *tailTable) raiseFloor(floor tails.Epoch) (underWay []<-chan struct{}) {
	tt.mu.Lock()
	defer tt.mu.Unlock()
	if floor <= tt.ledger.Floor {
		return nil
	}
	tt.floor = max(tt.floor, floor)
	for _, t := range tt.byID {
		if t.busy != nil {
			underWay = append(underWay, t.busy)
		}
	}
	return underWay
}

// mergeLedger shows a ledger that is durable.
func (tt *tailTable) mergeLedger(ledger tails.Ledger) {
	tt.mu.Lock()
	defer tt.mu.Unlock()
	tt.ledger = tt.ledger.Merge(ledger)
}

func (tt *tailTable) currentLedger() tails.Ledger {
	tt.mu.Lock()
	defer tt.mu.Unlock()
	return tt.ledger
}
