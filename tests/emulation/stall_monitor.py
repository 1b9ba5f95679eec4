"""Measures how long any CPU of this machine stops running our processes, as when a hypervisor pauses it.

Run as `python stall_monitor.py THRESHOLD_MS`. One thread on each CPU sleeps briefly, again and again, and prints a line
of JSON whenever it wakes at least that much too late. The program ends when its standard input closes.

The threads have real-time priority, so ordinary processes cannot delay them: a busy machine is not a stalled one.
"""

import json
import os
import sys
import threading
import time

PERIOD_S = 0.005


def watch(cpu, threshold_ms, ready, stop):
    os.sched_setaffinity(0, {cpu})
    before_s = time.monotonic()
    ready.wait()
    stopping = False
    while not stopping:
        stopping = stop.wait(PERIOD_S)
        now_s = time.monotonic()
        late_ms = 1000 * (now_s - before_s - PERIOD_S)
        before_s = now_s
        if late_ms >= threshold_ms:
            os.write(1, json.dumps({"cpu": cpu, "end_s": time.time(), "length_ms": late_ms}).encode() + b"\n")


def main(threshold_ms):
    try:
        os.sched_setscheduler(0, os.SCHED_FIFO, os.sched_param(1))
    except PermissionError:
        sys.exit("The stall monitor cannot get real-time priority, so no failed test will run again.")
    cpus = os.sched_getaffinity(0)
    stop, ready = threading.Event(), threading.Barrier(len(cpus) + 1)
    for cpu in cpus:
        threading.Thread(target=watch, args=(cpu, threshold_ms, ready, stop)).start()
    ready.wait()
    os.write(2, b"ready\n")
    sys.stdin.read()
    stop.set()


if __name__ == "__main__":
    main(float(sys.argv[1]))
