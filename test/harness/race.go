//go:build race

package harness

// raceDetector says whether the caller was built with the race detector.
const raceDetector = true
