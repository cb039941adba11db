//go:build unix

// Command bench measures the CPU time that Caddy spends on a proxied request,
// with and without the gate. docs/performance.md gives the method.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"os"
	"os/signal"
	"runtime"
	"slices"
	"syscall"
	"time"
)

type options struct {
	binary                        string
	rounds, requests, connections int
}

func main() {
	var o options
	flag.StringVar(&o.binary, "caddy", "bin/caddy", "the Caddy `binary` to measure")
	flag.IntVar(&o.rounds, "rounds", 9, "rounds, after one to warm up")
	flag.IntVar(&o.requests, "requests", 10000, "requests to each server in a round")
	flag.IntVar(&o.connections, "connections", 8, "requests in flight at once")
	flag.Parse()
	if flag.NArg() > 0 || min(o.rounds, o.requests, o.connections) < 1 {
		flag.Usage()
		os.Exit(2)
	}
	if err := run(o); err != nil {
		fmt.Fprintln(os.Stderr, "bench: the run is void:", err)
		os.Exit(1)
	}
}

// round holds the CPU time of one request, or one check, in microseconds.
type round struct{ plain, gated, check float64 }

func (r round) ratio() float64 { return r.gated / (r.plain + r.check) }

func run(o options) (err error) {
	ctx, cancel := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer cancel()
	rig := newRig(o)
	defer func() { err = errors.Join(err, rig.close()) }()
	if err := rig.start(ctx); err != nil {
		return err
	}

	fmt.Printf("%s/%s, %d cores, %s; %d requests a round over %d connections\n\n",
		runtime.GOOS, runtime.GOARCH, runtime.NumCPU(), runtime.Version(), o.requests, o.connections)
	fmt.Println("round   plain µs   gated µs   check µs   gated/(plain+check)")
	var rounds []round
	for i := range o.rounds + 1 {
		r, err := rig.measure(ctx, i%2 == 0)
		if err != nil {
			return err
		}
		if i > 0 {
			rounds = append(rounds, r)
			fmt.Printf("%5d %10.1f %10.1f %10.1f %10.2f\n", i, r.plain, r.gated, r.check, r.ratio())
		}
	}
	fmt.Printf("median %9.1f %10.1f %10.1f %10.2f\n",
		median(rounds, func(r round) float64 { return r.plain }),
		median(rounds, func(r round) float64 { return r.gated }),
		median(rounds, func(r round) float64 { return r.check }),
		median(rounds, round.ratio))
	return nil
}

func median(rounds []round, figure func(round) float64) float64 {
	values := make([]float64, len(rounds))
	for i, r := range rounds {
		values[i] = figure(r)
	}
	slices.Sort(values)
	return (values[(len(values)-1)/2] + values[len(values)/2]) / 2
}

func microsecondsEach(total time.Duration, count int) float64 {
	return total.Seconds() * 1e6 / float64(count)
}
