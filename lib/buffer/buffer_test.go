package buffer

import "testing"

func TestEachClassHasOneCapacityThatFitsClosely(t *testing.T) {
	var capacities [len(pools)]int
	for size := range 1<<largestBits + 1 {
		class, capacity := classOf(size)
		if capacities[class] == 0 {
			capacities[class] = capacity
		}
		if capacity != capacities[class] || capacity < size || capacity > max(size*5/4, 1<<smallestBits) {
			t.Fatalf("size %d has class %d and capacity %d", size, class, capacity)
		}
	}
}
