package authz

import (
	"errors"
	"slices"
	"strings"

	"github.com/caddy-pact/caddy-pact/internal/jsonvalue"
)

// currenciesByDigits is list one of ISO 4217, as of 2025, by the digits of each
// minor unit. Funds and metals without one are left out. CLDR, and so x/text,
// gives fewer digits for some (IQD, IDR, COP…), which would misread an amount
// by a factor of a hundred or more.
var currenciesByDigits = [...]string{
	0: "BIF CLP DJF GNF ISK JPY KMF KRW PYG RWF UGX UYI VND VUV XAF XOF XPF",
	2: "AED AFN ALL AMD AOA ARS AUD AWG AZN BAM BBD BDT BGN BMD BND BOB BOV BRL BSD BTN BWP BYN BZD CAD CDF " +
		"CHE CHF CHW CNY COP COU CRC CUP CVE CZK DKK DOP DZD EGP ERN ETB EUR FJD FKP GBP GEL GHS GIP GMD GTQ " +
		"GYD HKD HNL HTG HUF IDR ILS INR IRR JMD KES KGS KHR KPW KYD KZT LAK LBP LKR LRD LSL MAD MDL MGA MKD " +
		"MMK MNT MOP MRU MUR MVR MWK MXN MXV MYR MZN NAD NGN NIO NOK NPR NZD PAB PEN PGK PHP PKR PLN QAR RON " +
		"RSD RUB SAR SBD SCR SDG SEK SGD SHP SLE SOS SRD SSP STN SVC SYP SZL THB TJS TMT TOP TRY TTD TWD TZS " +
		"UAH USD USN UYU UZS VED VES WST XCD XCG YER ZAR ZMW ZWG",
	3: "BHD IQD JOD KWD LYD OMR TND",
	4: "CLF UYW",
}

var errCurrency = errors.New("ISO 4217 gives the approved currency no minor unit")

const centDigits = 2

// minorDigits returns by how many digits the request's unit is finer than the
// entry's. The currency is the one nearest to the field; with none, it has cents.
func (b binding) minorDigits(entry *jsonvalue.Value) (int32, error) {
	if !b.minorUnits {
		return 0, nil
	}
	for depth := len(b.field) - 1; depth >= 0; depth-- {
		if found := entry.Find(append(slices.Clone(b.field[:depth]), "currency")); found != nil {
			return digitsOf(found[0].Text)
		}
	}
	if currency := entry.Member("amount").Member("currency"); currency != nil {
		return digitsOf(currency.Text)
	}
	return centDigits, nil
}

func digitsOf(currency string) (int32, error) {
	if code := strings.ToUpper(currency); len(currency) == 3 && len(code) == 3 && !strings.Contains(code, " ") {
		for digits, codes := range currenciesByDigits {
			if strings.Contains(codes, code) {
				return int32(digits), nil
			}
		}
	}
	return 0, errCurrency
}
