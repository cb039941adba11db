// Command demo runs Caddyfile.example in front of a small shop and tells what
// the gate lets through. Every request is real, and one that ends otherwise than
// the story says makes the command fail. `./xcaddy.sh demo` builds and runs it.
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

func main() {
	binary := flag.String("caddy", "bin/caddy", "the Caddy `binary` to run")
	caddyfile := flag.String("config", "Caddyfile.example", "the `Caddyfile` to serve")
	showLog := flag.Bool("log", false, "print Caddy's log at the end")
	flag.Parse()
	if flag.NArg() > 0 {
		flag.Usage()
		os.Exit(2)
	}
	if err := run(*binary, *caddyfile, *showLog); err != nil {
		fmt.Fprintln(os.Stderr, "demo:", err)
		os.Exit(1)
	}
}

func run(binary, caddyfile string, showLog bool) (err error) {
	ctx, cancel := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM, syscall.SIGPIPE)
	defer cancel()
	stage, err := setStage(ctx, binary, caddyfile)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, stage.strike()) }()

	err = tell(ctx, stage, os.Stdout)
	if showLog || err != nil {
		fmt.Fprintf(os.Stderr, "\nCaddy's log:\n%s\n", stage.caddy.Log())
	}
	return err
}
