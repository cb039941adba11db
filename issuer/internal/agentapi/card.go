package agentapi

import "net/http"

// pactURI names the profile, as an A2A extension and as a protocol binding.
const pactURI = "https://datatracker.ietf.org/doc/draft-valverde-oauth-pact/"

// card is an A2A agent card. The issuer takes no A2A messages: the card only
// leads those who look for one to the agent configuration.
type card struct {
	Name         string          `json:"name"`
	Description  string          `json:"description"`
	Version      string          `json:"version"`
	Interfaces   []cardInterface `json:"supportedInterfaces"`
	Capabilities struct {
		Extensions []cardExtension `json:"extensions"`
	} `json:"capabilities"`
	InputModes  []string    `json:"defaultInputModes"`
	OutputModes []string    `json:"defaultOutputModes"`
	Skills      []cardSkill `json:"skills"`
}

type cardInterface struct {
	URL     string `json:"url"`
	Binding string `json:"protocolBinding"`
	Version string `json:"protocolVersion"`
}

type cardExtension struct {
	URI      string `json:"uri"`
	Required bool   `json:"required"`
	Params   struct {
		Configuration string `json:"agent_configuration"`
	} `json:"params"`
}

type cardSkill struct {
	ID          string   `json:"id"`
	Name        string   `json:"name"`
	Description string   `json:"description"`
	Tags        []string `json:"tags"`
}

func (a *API) serveCard(w http.ResponseWriter, _ *http.Request) error {
	version := a.Site.Metadata.ProfileVersion
	c := card{
		Name:        a.Site.Origin.Host,
		Description: "An authorization server at which agents ask people for approval.",
		Version:     version,
		Interfaces:  []cardInterface{{a.Site.Issuer, pactURI, version}},
		InputModes:  []string{"application/json"},
		OutputModes: []string{"application/json"},
	}
	pact := cardExtension{URI: pactURI, Required: true}
	pact.Params.Configuration = a.Site.URL("/.well-known/agent-configuration")
	c.Capabilities.Extensions = []cardExtension{pact}
	for _, each := range a.Capabilities.All() {
		c.Skills = append(c.Skills, cardSkill{each.Name, each.Name, each.Description, []string{"approval:" + string(each.Approval)}})
	}
	return publish(w, c)
}
