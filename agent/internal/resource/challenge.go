package resource

import "strings"

// challenge returns the parameters of the first challenge for scheme in the
// WWW-Authenticate headers (RFC 9110 section 11.6.1), or nil if there is none.
func challenge(headers []string, scheme string) map[string]string {
	var found map[string]string
	for _, element := range splitList(strings.Join(headers, ",")) {
		word, rest, _ := strings.Cut(element, " ")
		if rest = strings.TrimSpace(rest); !strings.Contains(word, "=") && !strings.HasPrefix(rest, "=") {
			if found != nil {
				break
			}
			if strings.EqualFold(word, scheme) {
				found = map[string]string{}
			}
			element = rest
		}
		if name, value, ok := strings.Cut(element, "="); ok && found != nil {
			found[strings.ToLower(strings.TrimSpace(name))] = unquote(strings.TrimSpace(value))
		}
	}
	return found
}

// splitList splits at the commas outside quoted strings, and drops empty elements.
func splitList(list string) (elements []string) {
	start, quoted := 0, false
	for i := 0; i <= len(list); i++ {
		switch {
		case i == len(list) || list[i] == ',' && !quoted:
			if element := strings.TrimSpace(list[start:i]); element != "" {
				elements = append(elements, element)
			}
			start = i + 1
		case list[i] == '"':
			quoted = !quoted
		case list[i] == '\\' && quoted && i+1 < len(list):
			i++
		}
	}
	return elements
}

func unquote(value string) string {
	if !strings.HasPrefix(value, `"`) {
		return value
	}
	var text []byte
	for i := 1; i < len(value) && value[i] != '"'; i++ {
		if value[i] == '\\' && i+1 < len(value) {
			i++
		}
		text = append(text, value[i])
	}
	return string(text)
}
