// Package gatetest is to an issuer with a gate in front what flowtest is to the issuer alone.
// A file's name begins with what it is about:
//
//	ask          requests that wait at the gate for someone's approval
//	purchase     what a silent purchase costs, and purchases that race
//	limits       what the pages say of a grant, against what the next request gets
//	connections  each person's own credential for an API
//	stored       every table: earlier releases, backups, a change of secret, erasure, retention
package gatetest
