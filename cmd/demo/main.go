// Command demo runs Caddyfile.example in front of three small servers, and tells what
// an agent can and cannot do there. Every request and page is real, and a scene
// that ends otherwise than the story says makes the command fail.
// `./xcaddy.sh demo` builds and runs it.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"os"
	"os/signal"
	"syscall"
)

type options struct {
	caddy, pactAgent, caddyfile string
	interactive, showLog        bool
}

func main() {
	var o options
	flag.BoolVar(&o.interactive, "interactive", false, "stay up, so that you can approve an order in your own browser")
	flag.StringVar(&o.caddy, "caddy", "bin/caddy", "the Caddy `binary` to run")
	flag.StringVar(&o.pactAgent, "agent", "bin/pact-agent", "the pact-agent `binary` to run")
	flag.StringVar(&o.caddyfile, "config", "Caddyfile.example", "the `Caddyfile` to serve")
	flag.BoolVar(&o.showLog, "log", false, "print Caddy's log at the end")
	flag.Parse()
	if flag.NArg() > 0 {
		flag.Usage()
		os.Exit(2)
	}
	if err := run(o); err != nil {
		fmt.Fprintln(os.Stderr, "demo:", err)
		os.Exit(1)
	}
}

func run(o options) (err error) {
	ctx, cancel := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM, syscall.SIGHUP)
	defer cancel()
	// A closed stdout then fails a write, which ends the story and cleans up. The
	// signal cannot cancel ctx, since any closed connection raises it too.
	signal.Notify(make(chan os.Signal, 1), syscall.SIGPIPE)
	deployment, err := deploy(ctx, o)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, deployment.close()) }()

	err = tell(ctx, deployment, os.Stdout, o.interactive)
	if ctx.Err() != nil { // whatever failed then is no surprise
		err = errors.New("interrupted")
		if o.interactive {
			err = nil
		}
	}
	if o.showLog || err != nil && ctx.Err() == nil && !errors.Is(err, syscall.EPIPE) {
		fmt.Fprintf(os.Stderr, "\nCaddy's log:\n%s\n", deployment.caddy.Log())
	}
	return err
}
