package ciba

import "github.com/caddy-pact/caddy-pact/issuer/internal/users"

// History is the requests made of one user, the answered ones too.
var History = users.Rows{Table: "backchannel_requests", Key: "issuer, id", Where: users.OfUser}
