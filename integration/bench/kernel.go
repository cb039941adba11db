//go:build linux

package main

import (
	"errors"
	"fmt"
	"os"
	"runtime"
	"strconv"
	"strings"
	"time"

	"golang.org/x/sys/unix"
)

func usableCores() (cores []int, err error) {
	var set unix.CPUSet
	err = unix.SchedGetaffinity(0, &set)
	for core := 0; len(cores) < set.Count(); core++ {
		if set.IsSet(core) {
			cores = append(cores, core)
		}
	}
	return cores, err
}

func pin(thread int, cores []int) error {
	var set unix.CPUSet
	for _, core := range cores {
		set.Set(core)
	}
	return unix.SchedSetaffinity(thread, &set)
}

// pinSelf confines every thread of this process. Later threads and children inherit that.
func pinSelf(cores []int) error {
	runtime.GOMAXPROCS(len(cores))
	threads, err := numbersIn("/proc/self/task")
	for _, thread := range threads {
		err = errors.Join(err, pin(thread, cores))
	}
	return err
}

// onCores runs do on other cores. A program that it starts stays there.
func onCores(cores []int, do func() error) error {
	usual, err := usableCores()
	if err != nil {
		return err
	}
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	if err := pin(0, cores); err != nil {
		return err
	}
	return errors.Join(do(), pin(0, usual))
}

func numbersIn(dir string) (numbers []int, err error) {
	entries, err := os.ReadDir(dir)
	for _, entry := range entries {
		if n, err := strconv.Atoi(entry.Name()); err == nil {
			numbers = append(numbers, n)
		}
	}
	return numbers, err
}

func readClock(clock int32) (time.Duration, error) {
	var now unix.Timespec
	err := unix.ClockGettime(clock, &now)
	return time.Duration(now.Nano()), err
}

// processClock is what clock_getcpuclockid(3) gives: user and system time, to the nanosecond.
func processClock(pid int) int32 { return int32(^pid<<3 | 2) }

// cpuTime is the time that the processes and their children have used so far.
func cpuTime(processes ...*process) (total time.Duration, err error) {
	pids, err := numbersIn("/proc")
	if err != nil {
		return 0, err
	}
	for _, p := range processes {
		own, err := readClock(processClock(p.running.Pid))
		if err != nil {
			return 0, p.failure(err)
		}
		total += own
		for _, pid := range pids {
			// A process that has ended meanwhile counts for nothing.
			if parent, _ := status(pid, "PPid"); parent == p.running.Pid {
				used, _ := readClock(processClock(pid))
				total += used
			}
		}
	}
	return total, nil
}

func (p *process) residentMiB() (float64, error) {
	kibibytes, err := status(p.running.Pid, "VmRSS")
	return float64(kibibytes) / 1024, err
}

// status reads a number from a process's status in /proc.
func status(pid int, name string) (value int, err error) {
	text, err := os.ReadFile(fmt.Sprintf("/proc/%d/status", pid))
	if err != nil {
		return 0, err
	}
	_, rest, _ := strings.Cut(string(text), "\n"+name+":")
	_, err = fmt.Sscan(rest, &value)
	return value, err
}
