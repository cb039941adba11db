package main

import (
	"fmt"
	"net/http"
	"slices"
	"strconv"
	"sync"

	"github.com/go-json-experiment/json"
)

type order struct {
	Merchant string `json:"merchant"`
	Item     string `json:"item"`
	Total    string `json:"total"`
	Currency string `json:"currency"`
	Quantity int    `json:"quantity,omitzero"`
}

// shop is an ordinary API. It knows nothing of tokens and takes any order.
type shop struct {
	mu     sync.Mutex
	orders []order
}

func (s *shop) handler() http.Handler {
	mux := http.NewServeMux()
	mux.HandleFunc("GET /health", func(w http.ResponseWriter, _ *http.Request) { fmt.Fprint(w, "open") })
	mux.HandleFunc("POST /orders", s.placeOrder)
	mux.HandleFunc("GET /orders/{id}", s.showOrder)
	return mux
}

func (s *shop) placeOrder(w http.ResponseWriter, r *http.Request) {
	var o order
	if err := json.UnmarshalRead(r.Body, &o); err != nil {
		http.Error(w, err.Error(), http.StatusBadRequest)
		return
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.orders = append(s.orders, o)
	w.WriteHeader(http.StatusCreated)
	fmt.Fprintf(w, "order %d placed", len(s.orders))
}

func (s *shop) showOrder(w http.ResponseWriter, r *http.Request) {
	orders := s.placed()
	id, err := strconv.Atoi(r.PathValue("id"))
	if err != nil || id < 1 || id > len(orders) {
		http.NotFound(w, r)
		return
	}
	o := orders[id-1]
	fmt.Fprintf(w, "order %d: %s from %s, %s %s", id, o.Item, o.Merchant, o.Total, o.Currency)
}

func (s *shop) placed() []order {
	s.mu.Lock()
	defer s.mu.Unlock()
	return slices.Clone(s.orders)
}
