package main

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"regexp"
	"strings"
	"time"

	"github.com/go-json-experiment/json"

	"github.com/caddy-pact/caddy-pact/agent"
	"github.com/caddy-pact/caddy-pact/internal/testkit/scripted"
)

// patience bounds a wait for anything but a person.
const patience = 30 * time.Second

// story has the cast, and what each of them can do.
type story struct {
	narrator
	*deployment
	ctx   context.Context
	agent *agent.Agent
	wire  *wiretap
	alice *scripted.Browser

	// live means that a person, and not the script, answers prompts.
	live bool
	// allowed is what the shop should hold.
	allowed []order
}

func newStory(ctx context.Context, deployment *deployment, out io.Writer) (s *story, err error) {
	network := &http.Transport{ResponseHeaderTimeout: patience}
	s = &story{
		narrator: narrator{out: out}, deployment: deployment, ctx: ctx,
		wire:  &wiretap{network: network, issuerURL: deployment.issuerURL},
		alice: scripted.New(username, deployment.password, network),
	}
	s.agent, err = agent.New(agent.Config{Home: deployment.agentHome(), Name: "Demo shopper", Transport: s.wire, After: s.betweenPolls})
	return s, err
}

// betweenPolls need not wait for the script, which has answered by the time its prompt returns.
func (s *story) betweenPolls(interval time.Duration) <-chan time.Time {
	if !s.live {
		interval /= 100
	}
	return time.After(interval)
}

// reply is what happens at an approval link.
type reply func(ctx context.Context, link string) error

// prompted runs do, with respond at each link, and counts the links.
func (s *story) prompted(respond reply, do func(context.Context) error) (prompts int, err error) {
	ctx, stop := context.WithCancel(s.ctx)
	defer stop()
	err = do(agent.WithPrompt(ctx, func(p agent.Prompt) {
		prompts++
		if !s.check(respond(ctx, p.URL)) {
			stop()
		}
	}))
	return prompts, err
}

func noPrompt(context.Context, string) error {
	return errors.New("the person should not have been asked")
}

var whyAsked = regexp.MustCompile(`Why you are asked (.*?\.)(?: |$)`)

// approves has Alice approve on a page whose reason for asking has these words.
func (s *story) approves(words string) reply { return s.decides(s.alice.Approve, "Approve", words) }

func (s *story) denies(words string) reply { return s.decides(s.alice.Deny, "Deny", words) }

func (s *story) decides(press func(context.Context, string) (string, error), button, words string) reply {
	return func(ctx context.Context, link string) error {
		page, err := press(ctx, link)
		if err != nil {
			return err
		}
		why := whyAsked.FindStringSubmatch(page)
		if why == nil || !strings.Contains(why[1], words) {
			return fmt.Errorf("the page should give a reason with %q, but says: %s", words, page)
		}
		s.quote("issuer", "asks Alice: %s", why[1])
		s.quote("Alice", "presses %s", button)
		return nil
	}
}

func (s *story) signIn(apiURL string) {
	approve := func(ctx context.Context, link string) error {
		_, err := s.alice.Approve(ctx, link)
		return err
	}
	_, err := s.prompted(approve, func(ctx context.Context) error {
		_, err := s.agent.Login(ctx, agent.LoginOptions{URL: apiURL})
		return err
	})
	s.check(err)
}

// call sends a request through the client, as any Go program would.
func (s *story) call(respond reply, method, url string, body []byte) (got answer, prompts int, err error) {
	prompts, err = s.prompted(respond, func(ctx context.Context) error {
		request, err := http.NewRequestWithContext(ctx, method, url, bytes.NewReader(body))
		if err != nil {
			return err
		}
		request.Header.Set("Content-Type", "application/json")
		got, err = send(s.agent, request)
		return err
	})
	return got, prompts, err
}

func (s *story) order(o order, respond reply) (answer, int, error) {
	body, err := json.Marshal(o)
	if err != nil {
		return answer{}, 0, err
	}
	s.quote("agent", "orders: %s", o)
	return s.call(respond, http.MethodPost, s.shopURL+"/orders", body)
}

// buy places an order that must go through, after so many prompts.
func (s *story) buy(o order, respond reply, wantPrompts int) {
	got, prompts, err := s.order(o, respond)
	if s.check(err) {
		s.report(got)
		s.expect(got.status == http.StatusCreated && prompts == wantPrompts, "ended with an order, after %d prompts", wantPrompts)
		s.allowed = append(s.allowed, o)
	}
}

// interceptOrder returns an approved order's request, whose token and proof are yet unused.
func (s *story) interceptOrder(o order) *http.Request {
	s.wire.intercept = true
	_, _, err := s.order(o, noPrompt)
	s.expect(errors.Is(err, errIntercepted), "had an order to intercept (%v)", err)
	return s.wire.last().request
}

// forge sends the headers of an overheard request with an order, past the client.
func (s *story) forge(overheard *http.Request, o order) (got answer) {
	body, err := json.Marshal(o)
	if !s.check(err) {
		return got
	}
	request := overheard.Clone(s.ctx)
	request.Body, request.GetBody, request.ContentLength = io.NopCloser(bytes.NewReader(body)), nil, int64(len(body))
	got, err = send(s.wire.network, request)
	s.check(err)
	return got
}

func (s *story) lookUp(url string) (p progress) {
	got, _, err := s.call(noPrompt, http.MethodGet, url, nil)
	if s.check(err) {
		s.expect(got.status == http.StatusOK, "had an answer from %s, and not %d %s", url, got.status, got.body)
		s.check(json.Unmarshal(got.body, &p))
	}
	return p
}

func send(transport http.RoundTripper, request *http.Request) (answer, error) {
	response, err := transport.RoundTrip(request)
	if err != nil {
		return answer{}, err
	}
	return readAnswer(response)
}
