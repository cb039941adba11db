//go:build linux

package main

import (
	"errors"
	"time"
)

// workload is a server, and the load to put on it.
type workload struct {
	server *process
	stores []*process
	count  int // of requests in a turn
	send   func(count int) (traffic, error)
}

// traffic is a turn as the client saw it.
type traffic struct{ elapsed, p99 time.Duration }

func (w *workload) measure() (s sample, err error) {
	server, stores, err := w.used()
	if err != nil {
		return s, err
	}
	t, err := w.send(w.count)
	if err != nil {
		return s, w.server.failure(err)
	}
	serverAfter, storesAfter, err := w.used()
	if err != nil {
		return s, err
	}
	s.cpu, s.storesCPU = microsecondsEach(serverAfter-server, w.count), microsecondsEach(storesAfter-stores, w.count)
	s.perSecond, s.p99 = float64(w.count)/t.elapsed.Seconds(), t.p99.Seconds()*1e3
	s.resident, err = w.server.residentMiB()
	return s, err
}

func (w *workload) used() (server, stores time.Duration, err error) {
	server, serverErr := cpuTime(w.server)
	stores, storesErr := cpuTime(w.stores...)
	return server, stores, errors.Join(serverErr, storesErr)
}

func microsecondsEach(total time.Duration, count int) float64 {
	return total.Seconds() * 1e6 / float64(count)
}
