package issuertest

import (
	"net/http"
	"net/url"
)

// Passphrase opens every vault from [Issuer.PassphraseVault].
const Passphrase = "five plain words open this"

// Identity is a verification report's identity, with a claim under each of
// identity.name, identity.dob and identity.address.
const Identity = `{"name":"Zephyrine Quillfeather","date_of_birth":"1961-07-23","address":{"street_address":"17 Marmalade Wynd"}}`

// IdentityValues are what must never be found of [Identity].
var IdentityValues = []string{"Zephyrine", "Quillfeather", "1961-07-23", "Marmalade"}

// PassphraseVault returns a browser in which the user has accepted an invitation
// without a passkey, and set up a vault that [Passphrase] opens.
func (i *Issuer) PassphraseVault(name string) *Browser {
	i.T.Helper()
	b := i.Browser()
	b.Open(i.Invite(name)).Submit("Continue without a passkey").Follow("Set up your vault").
		Submit("Lock it with a passphrase", "passphrase", Passphrase).Expect(http.StatusOK, "Your vault is ready")
	return b
}

// PasskeyVault returns a browser in which the user has enrolled a passkey, and
// set up a vault that it opens.
func (i *Issuer) PasskeyVault(name string) *Browser {
	i.T.Helper()
	b := i.Browser().Enrol(name)
	b.Open("/account").Follow("Set up your vault").Submit("Lock it with a passkey").Expect(http.StatusOK, "Your vault is ready")
	return b
}

// Report sends a verification result through the operator's API.
func (i *Issuer) Report(name, body string) *Response {
	return i.Admin(http.MethodPut, "/users/"+url.PathEscape(name)+"/verification", body)
}
