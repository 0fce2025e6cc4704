package httpserver

const (
	LeastGathered = leastGathered
	MostGathered  = mostGathered
)
