package claims

import (
	"testing"

	"github.com/go-json-experiment/json"
)

func FuzzParseIntrospection(f *testing.F) {
	for _, seed := range []string{`{"active":true,"aud":"a","scp":["r"],"exp":1,"act":{"sub":"s"},"agent_session":{"idle_expires_at":2}}`, `{"active":false}`, `{"Active":true}`, `{"active":"true"}`, `{"active":false,"active":true}`} {
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, body []byte) {
		answer, err := ParseIntrospection(body)
		if err != nil {
			return
		}
		var plain struct {
			Active bool `json:"active"`
		}
		if err := json.Unmarshal(body, &plain); err != nil || plain.Active != answer.Active {
			t.Fatalf("%s was read as active: %t (%v)", body, answer.Active, err)
		}
	})
}
