// Package flowtest tests a whole issuer from the outside, as its clients, people and
// operator use it. A file's name begins with what it is about, which is mostly a package.
//
// The tests share a package because each test binary that holds an issuer takes seconds to link.
package flowtest
