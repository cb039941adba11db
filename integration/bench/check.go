//go:build unix

package main

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/sha256"
	"errors"
	"runtime"
	"syscall"
	"time"
)

// signatureCheckCost is the CPU time, in microseconds, of one bare ES256
// verification in Go's library: what no gate can save on a DPoP request.
func signatureCheckCost(checks int) (float64, error) {
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	if err != nil {
		return 0, err
	}
	digest := sha256.Sum256([]byte(rand.Text()))
	signature, err := ecdsa.SignASN1(rand.Reader, key, digest[:])
	if err != nil {
		return 0, err
	}
	runtime.GC() // so that the load generator's garbage is not charged to the check
	before, err := ownCPUTime()
	if err != nil {
		return 0, err
	}
	for range checks {
		if !ecdsa.VerifyASN1(&key.PublicKey, digest[:], signature) {
			return 0, errors.New("a good signature did not verify")
		}
	}
	after, err := ownCPUTime()
	return microsecondsEach(after-before, checks), err
}

func ownCPUTime() (time.Duration, error) {
	var usage syscall.Rusage
	err := syscall.Getrusage(syscall.RUSAGE_SELF, &usage)
	return time.Duration(usage.Utime.Nano() + usage.Stime.Nano()), err
}
