package caddymodule

import (
	"errors"
	"net/http"
	"net/http/httptest"
	"path/filepath"
	"slices"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/caddyserver/certmagic"
	"go.uber.org/zap"

	"github.com/caddy-pact/caddy-pact/internal/proof/replay"
)

func TestNothingIsMadeBeforeItIsNeeded(t *testing.T) {
	dir := useDataDir(t)
	text := siteWith("allow POST /orders {\ndetail purchase\n}")
	check(t, validate(text))
	if !missing(dir) {
		t.Error("validating made the data directory")
	}
	app, _ := provision(t, text)
	check(t, app.Start())
	if !missing(filepath.Join(dir, "pact.db")) {
		t.Error("starting made the database")
	}
	_, err := app.storage.database(t.Context())
	check(t, errors.Join(err, app.Cleanup()))
	if missing(filepath.Join(dir, "pact.db")) {
		t.Error("the database is not in Caddy's data directory")
	}
}

func TestStorageIsSharedAndOutlastsItsRequests(t *testing.T) {
	dir := useDatabase(t)
	app, _ := provision(t, siteWith(""))
	check(t, app.Start())
	proof := replay.Proof{Key: replay.NewKey("kind", "signer", "id"), Dated: time.Now(), Skew: time.Minute}
	check(t, app.storage.replay.Use(t.Context(), proof))

	next, err := acquireStorage(t.Context(), dir, servers{}, false)
	if err != nil || next != app.storage {
		t.Fatalf("a reload got other storage: %v", err)
	}
	check(t, next.release())
	check(t, validate(siteWith(""))) // must release nothing

	request := httptest.NewRequest(http.MethodGet, "/", nil)
	if !app.enter(httptest.NewRecorder(), request) {
		t.Fatal("a started app refused")
	}
	check(t, app.Cleanup())
	_, err = app.storage.database(t.Context())
	check(t, err)
	app.leave()
	if _, err := app.storage.database(t.Context()); err == nil {
		t.Error("the storage stayed open after the last request")
	}
	if w := httptest.NewRecorder(); app.enter(w, request) || w.Code != http.StatusServiceUnavailable {
		t.Errorf("a closed app answered %d", w.Code)
	}

	restarted, err := acquireStorage(t.Context(), dir, servers{}, false)
	check(t, err)
	if err := restarted.replay.Use(t.Context(), proof); !errors.Is(err, replay.ErrReplayed) {
		t.Errorf("after a clean restart: %v", err)
	}
	check(t, restarted.release())
}

func TestEarlyRequestsWaitForTheOutcomeOfStartUp(t *testing.T) {
	useDataDir(t)
	for _, starts := range []bool{true, false} {
		app, _ := provision(t, siteWith(""))
		entered := make(chan bool)
		go func() { entered <- app.enter(httptest.NewRecorder(), httptest.NewRequest(http.MethodGet, "/", nil)) }()
		if starts {
			check(t, app.Start())
		} else {
			check(t, app.Cleanup())
		}
		if <-entered != starts {
			t.Fatalf("entered should be %t", starts)
		}
		if starts {
			app.leave()
			check(t, app.Cleanup())
		}
	}
}

func TestAGateKnowsWhetherTheWellKnownPathReachesIt(t *testing.T) {
	useDataDir(t)
	const block = " {\nissuer https://auth.test\naudience shop\n}\n"
	for site, want := range map[string]bool{
		"handle /a/* {\nrespond a\n}\npact_gate" + block:                  true,
		"route {\npact_gate" + block + "}":                                true,
		"pact_gate /a/*" + block:                                          false,
		"handle_path /a/* {\npact_gate" + block + "}":                     false,
		"handle /.* {\nrespond a\n}\nhandle {\npact_gate" + block + "\n}": false,
	} {
		app, _ := provision(t, "http://127.0.0.1 {\n"+site+"\n}")
		if got := app.gates[0].config.SeesWholeSite(); got != want {
			t.Errorf("%q: got %t", site, got)
		}
	}
}

func TestNodesAgreeOnAGeneratedSecret(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		storage := &certmagic.FileStorage{Path: t.TempDir()}
		secrets := make([]string, 2)
		var nodes sync.WaitGroup
		for i := range secrets {
			nodes.Go(func() {
				value, err := keptSecret(t.Context(), storage, "pact/secret", zap.NewNop())
				if err != nil {
					t.Error(err)
				}
				secrets[i] = string(value)
			})
		}
		nodes.Wait()
		if len(secrets[0]) < 32 || len(slices.Compact(secrets)) != 1 {
			t.Errorf("got %q", secrets)
		}
		time.Sleep(time.Minute) // until the goroutines that kept the lock fresh have ended
	})
}
