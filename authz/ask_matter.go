package authz

import (
	"bytes"
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"slices"
	"strings"

	"github.com/go-json-experiment/json"

	"github.com/caddy-pact/caddy-pact/internal/asking"
	"github.com/caddy-pact/caddy-pact/internal/jsonvalue"
	"github.com/caddy-pact/caddy-pact/internal/mcp"
)

// matter is a whole request, as ask sees it. Unlike a detail's input it may hold
// what cannot be checked, since a person sees all of it.
type matter struct {
	// input holds those documents that can be read in one way only.
	input
	// unreadParameters says that some framework would find parameters which those lack.
	unreadParameters bool

	route   Route
	request Request
	headers []asking.Pair
	// At most one of these is set: an MCP message's params or a JSON body, a form, or any other body.
	json   *jsonvalue.Value
	form   string
	unread *asking.Unread
}

// describingHeaders change what a body means, so they are approved with it.
var describingHeaders = []string{"Content-Range", "Content-Disposition"}

func (p *Policy) readMatter(route Route, r Request, rulings []ruling) (m *matter, err error) {
	m = &matter{route: route, request: r}
	var bound []jsonvalue.Path
	for _, ruled := range rulings {
		bound = append(bound, ruled.needs.boundHeaders()...)
	}
	header, err := readHeaders(r.Header, bound)
	if err != nil {
		return nil, err
	}
	query, err := parseForm(sourceQuery, r.Query, repeats{})
	m.documents, m.unreadParameters = []document{header, readPath(route), query}, err != nil
	names := slices.Clone(describingHeaders)
	if route.MCP {
		m.json = route.Message.Meaning()
	} else if err := m.readBody(p.maxBody); err != nil {
		return nil, err
	}
	if m.unread != nil {
		names = append(names, "Content-Encoding")
	}
	for _, path := range bound {
		names = union(names, []string{http.CanonicalHeaderKey(path[0])})
	}
	for _, name := range names {
		value, present, err := soleHeader(r.Header, name)
		if err != nil {
			return nil, err
		}
		if present {
			m.headers = append(m.headers, asking.Pair{Name: name, Value: value})
		}
	}
	if route.WebSocket { // or the approval of a plain GET would open one
		for _, name := range []string{"Upgrade", "Sec-Websocket-Protocol"} {
			for _, value := range r.Header[name] {
				m.headers = append(m.headers, asking.Pair{Name: name, Value: value})
			}
		}
	}
	return m, nil
}

func (m *matter) readBody(limit int64) (err error) {
	r := m.request
	var sent []byte
	if r.Body != nil {
		sent, err = r.Body()
	}
	switch {
	case err != nil || len(sent) == 0:
		return err
	case int64(len(sent)) > limit:
		return tooLarge("the body", limit)
	}
	mediaType, _, err := soleHeader(r.Header, "Content-Type")
	if err != nil {
		return err
	}
	content, isForm, err := readContent(r.Header, sent, limit)
	if err != nil || isForm && (isWide(content) || startsLikeJSON(content) || !bytes.Equal(content, sent)) {
		sum := sha256.Sum256(sent)
		m.unread = &asking.Unread{Type: strings.ToValidUTF8(mediaType, "?"), Size: len(sent), SHA256: hex.EncodeToString(sum[:])}
		m.unreadParameters = true // many handlers decode JSON whatever the type says
		return nil                //nolint:nilerr // what cannot be read is approved by its digest
	}
	body, err := readBody(r, limit, repeats{})
	switch {
	case isForm:
		m.form, m.unreadParameters = string(content), m.unreadParameters || err != nil
	case err != nil:
		return err
	}
	if body.has(overrideParameter) || hasParameter(m.form, overrideParameter) {
		return overridden(overrideParameter)
	}
	if m.documents = append(m.documents, body); !isForm {
		m.json = body.root
	}
	return nil
}

// as adds the arguments of the tool, prompt or resource that a ruling is about.
func (m *matter) as(ruled ruling) *matter {
	if !m.route.MCP {
		return m
	}
	args := document{source: sourceArgs, root: ruled.target.Arguments}
	if ruled.isResource() {
		args.root = object(text(uriArgument, ruled.target.Name))
	}
	seen := *m
	seen.documents = append(slices.Clip(m.documents), args)
	return &seen
}

// digest covers the rules, but not where they were written: a line added above
// them changes nothing, and nodes may keep their config at different paths.
func (m *matter) digest(rulings []ruling) (sum [sha256.Size]byte, err error) {
	h, r := sha256.New(), m.request
	for _, ruled := range rulings {
		if err := json.MarshalWrite(h, ruled.needs.Requirements); err != nil {
			return sum, err
		}
	}
	words := []string{m.route.rule.Method, m.route.rule.Path, r.Method, m.url().String(), r.Path, r.Query}
	if m.route.MCP {
		words = append(words, m.route.Message.Method)
	} else {
		words = append(words, m.mediaType())
	}
	for _, header := range m.headers {
		words = append(words, header.Name, header.Value)
	}
	fmt.Fprintf(h, "%q", words)
	switch {
	case m.json != nil:
		writeMeaning(h, m.json)
	case m.unread != nil:
		fmt.Fprint(h, "unread", m.unread.SHA256)
	default:
		fmt.Fprint(h, "form", m.form)
	}
	return [sha256.Size]byte(h.Sum(nil)), nil
}

func (m *matter) url() *url.URL {
	if m.request.URL == nil {
		return &url.URL{Opaque: m.request.Path}
	}
	return m.request.URL
}

// mediaType keeps the parameters, in which some APIs name their version.
func (m *matter) mediaType() string { return strings.Join(m.request.Header["Content-Type"], ",") }

// writeMeaning differs from [jsonvalue.Value.Canonical] in taking numbers as they are
// written, since many readers tell 100 from 100.0 and from 1e2.
func writeMeaning(w io.Writer, v *jsonvalue.Value) {
	fmt.Fprintf(w, "%d %d %d:%s", v.Kind, len(v.Children), len(v.Text), v.Text)
	children := v.Children
	if v.Kind == jsonvalue.Object {
		children = inAnyOrder(children)
	}
	for _, child := range children {
		fmt.Fprintf(w, "%d:%s", len(child.Name), child.Name)
		writeMeaning(w, child)
	}
}

// inAnyOrder sorts an object's members. Those that an API may take for one, such as amount
// and Amount, keep their order, since that decides which of them counts.
func inAnyOrder(members []*jsonvalue.Value) []*jsonvalue.Value {
	loose := make(map[*jsonvalue.Value]string, len(members))
	for _, member := range members {
		loose[member] = looseName(member.Name)
	}
	return slices.SortedStableFunc(slices.Values(members), func(a, b *jsonvalue.Value) int { return strings.Compare(loose[a], loose[b]) })
}

// settled is what the later rounds of an approved tool call may not change.
func settled(message *mcp.Message) string {
	h := sha256.New()
	writeMeaning(h, message.FirstMeaning())
	return hex.EncodeToString(h.Sum(nil))
}

// footprint is roughly the memory of a parsed value, which may be nil.
func footprint(v *jsonvalue.Value) int64 {
	if v == nil {
		return 0
	}
	size := int64(80 + len(v.Name) + len(v.Text))
	for _, child := range v.Children {
		size += footprint(child)
	}
	return size
}
